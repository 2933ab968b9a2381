"""Which samples are held out together."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from calib_ros.arrays import Array
from calib_ros.samples import Samples

_SAME_POSE = 1e-3  # of a joint's range
_LARGEST_GROUP = 0.7
_FEW_UNITS = 200  # with fewer, holding out a fifth would overstate the error


def assign_folds(samples: Samples) -> Array:
    """(N,) fold numbers, whatever the order of the rows."""
    units = shuffled_units(samples)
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
        poses = units.max() + 1
        joined = _components(
            np.column_stack([units, poses + group])[whole], poses + group.max() + 1
        )[units]
        if np.bincount(joined).max() > _LARGEST_GROUP * len(samples):
            joined = np.where(whole, poses + group, units)
        units = np.unique(joined, return_inverse=True)[1]
    return np.random.default_rng(0).permutation(units.max() + 1)[units]


def same_pose_labels(joints: Array) -> Array:
    """(N,) labels from 0 up, equal where the (N, J) joint values nearly are."""
    ranges = np.ptp(joints, axis=0)
    spacing = _SAME_POSE * np.maximum(ranges, 0.1 * np.median(ranges)) + 1e-12
    cells, cell_of_row = np.unique(np.round(joints / spacing), axis=0, return_inverse=True)
    # Two visits can fall on either side of a cell's wall, so neighbouring cells are joined.
    pose_of_cell = _components(_neighbours(cells), len(cells))
    if pose_of_cell.max() + 1 < min(10, len(cells) / 100):
        # A continuous motion links every cell to the next. Cut it into blocks.
        pose_of_cell = np.arange(len(cells)) * 50 // len(cells)
    return pose_of_cell[cell_of_row.ravel()]


def _neighbours(cells: Array) -> Array:
    """(n, 2): the pairs of (N, J) grid cells that touch."""
    return cKDTree(cells).query_pairs(1.5, p=np.inf, output_type="ndarray")


def _components(pairs: Array, count: int) -> Array:
    """(count,) labels from 0 up, equal for what (n, 2) pairs link."""
    links = coo_matrix((np.ones(len(pairs)), pairs.T), shape=(count, count))
    return connected_components(links, directed=False)[1]
