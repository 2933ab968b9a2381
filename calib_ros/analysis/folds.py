"""Which samples are held out together."""

from collections.abc import Sequence

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.estimation.moves import stands_of

_SAME_POSE = 2e-3  # of a joint's range
_LARGEST_GROUP = 0.7
_FEW_UNITS = 200  # with fewer, holding out a fifth would overstate the error


def assign_folds(samples: Samples) -> Array:
    """(N,) fold numbers, whatever the order of the rows."""
    units = shuffled_units(samples)
    if (stands := stands_of(samples)).any():
        # A place of the base or the tool that has few rows must not lose them all to one fold.
        by_unit = np.zeros(units.max() + 1, dtype=int)
        by_unit[units] = stands
        units = np.argsort(np.argsort(by_unit, kind="stable"))[units]
    return units % (10 if units.max() < _FEW_UNITS else 5)


def shuffled_units(samples: Samples) -> Array:
    """(N,) labels from 0 up, in a fixed random order, for the sets of rows that stay together.

    Visits to one pose do, since one would give the other away. So does a group, unless it holds
    most of its measurement's rows: the rest would be too little to fit.
    """
    units = same_pose_labels(samples.joints)
    groups, kinds = samples.label("group"), samples.label("measurement")
    if (groups != "").any():
        kind = np.unique(kinds, return_inverse=True)[1]
        name = np.unique(groups, return_inverse=True)[1]
        group = np.unique(kind * len(samples) + name, return_inverse=True)[1]
        share = np.bincount(group)[group] / np.bincount(kind)[kind]
        whole = (groups != "") & (share <= _LARGEST_GROUP)
        # Groups that share a pose are joined, unless that chains most of them into one.
        groups_or_rows = np.where(whole, group, len(samples) + np.arange(len(samples)))
        joined = _merged([units, groups_or_rows])
        if np.bincount(joined).max() > _LARGEST_GROUP * len(samples):
            joined = _merged([np.where(whole, units.max() + 1 + group, units)])
        units = joined
    return np.random.default_rng(0).permutation(units.max() + 1)[units]


def same_pose_labels(joints: Array) -> Array:
    """(N,) labels from 0 up, equal where the (N, J) joint values nearly are."""
    ranges = np.ptp(joints, axis=0)
    scaled = joints / (_SAME_POSE * np.maximum(ranges, 0.1 * np.median(ranges)) + 1e-12)
    # Two visits can fall on either side of a cell's wall. With one grid more than there are
    # joints, each a little shifted, some grid has no wall between them.
    shifts = np.arange(joints.shape[1] + 1) / (joints.shape[1] + 1)
    mixer = np.random.default_rng(0).integers(2**62, size=joints.shape[1])
    cells = [
        np.floor(scaled + shift).clip(-(2**62), 2**62).astype(np.int64) @ mixer for shift in shifts
    ]
    if np.diff(np.sort(cells, axis=1), axis=1).all():
        return np.argsort(np.argsort(cells[0]))  # no pose was visited twice
    poses, distinct = _merged(cells), len(np.unique(cells[0]))
    if poses.max() + 1 < min(10, distinct / 100):
        # A continuous motion links every cell to the next. Cut it into blocks.
        poses = np.argsort(np.lexsort(joints.T[::-1])) * 50 // len(joints)
    return poses


def _merged(labellings: Sequence[Array]) -> Array:
    """(N,) labels from 0 up, equal for rows that a chain of equal labels in any labelling links."""
    classes = [np.unique(labels, return_inverse=True)[1] for labels in labellings]
    parents = np.arange(classes[0].max() + 1)
    while True:
        before = parents.copy()
        for each in classes[1:]:
            roots, least = parents[classes[0]], np.full(each.max() + 1, len(parents))
            np.minimum.at(least, each, roots)
            np.minimum.at(parents, roots, least[each])
            parents = parents[parents]
        if (parents == before).all():
            return np.unique(parents[classes[0]], return_inverse=True)[1]
