"""Which samples are held out together."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from calib_ros.arrays import Array
from calib_ros.samples import Samples

_SAME_POSE = 1e-3  # of the widest joint's range
_FEW_POSES = 200  # with fewer, holding out a fifth would overstate the error


def assign_folds(samples: Samples) -> Array:
    """(N,) fold numbers, whatever the order of the rows.

    Visits to one pose share a fold: one would otherwise give the other away.
    """
    poses = same_pose_labels(samples.joints)
    distinct = int(poses.max()) + 1
    count = 10 if distinct < _FEW_POSES else 5
    return (np.random.default_rng(0).permutation(distinct) % count)[poses]


def same_pose_labels(joints: Array) -> Array:
    """(N,) labels from 0 up, equal where the (N, J) joint values nearly are."""
    spacing = _SAME_POSE * float(np.ptp(joints, axis=0).max()) or 1.0
    cells, cell_of_row = np.unique(np.round(joints / spacing), axis=0, return_inverse=True)
    # Two visits can fall on either side of a cell's wall, so neighbouring cells are joined.
    pairs = cKDTree(cells).query_pairs(1.5, p=np.inf, output_type="ndarray")
    links = coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(cells),) * 2)
    count, pose_of_cell = connected_components(links, directed=False)
    if count < min(10, len(cells) / 100):
        # A continuous motion links every cell to the next. Cut it into blocks.
        pose_of_cell = np.arange(len(cells)) * 50 // len(cells)
    return pose_of_cell[cell_of_row.ravel()]
