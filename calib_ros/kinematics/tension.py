"""Whether cables, which can only pull, can hold a platform."""

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations

_STEPS = 14


def evenness(slopes: Array, weight: Array) -> Array:
    """(N,): the least force over the largest, in a balance with every cable taut; else zero.

    `slopes` is (N, n, F), of the lengths by the freedoms, and `weight` (N, F) is gravity's pull.
    Positive forces t with A t = 0 exist just where the sum of exp(A' y) has a minimum, and there
    they are its terms (Stiemke's lemma). That is solved for all poses at once, unlike a linear
    program.
    """
    pulls = np.concatenate([slopes, -weight[:, None]], axis=1) if weight.any() else slopes
    pulls = np.nan_to_num(pulls)
    forces, ridge = np.ones(pulls.shape[:2]), 1e-12 * np.eye(pulls.shape[2])
    for _ in range(_STEPS):
        weighted = rotations.transposed(pulls * forces[..., None])
        steps = np.linalg.solve(weighted @ pulls + ridge, weighted.sum(axis=2)[..., None])
        changes = (pulls @ steps)[..., 0]
        forces *= np.exp(-changes / np.maximum(np.abs(changes).max(axis=1, keepdims=True), 1.0))
    is_balanced = (np.abs(changes).max(axis=1) < 1e-3) & pulls.any(axis=(1, 2))
    return is_balanced * forces.min(axis=1) / forces.max(axis=1)
