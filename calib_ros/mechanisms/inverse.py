"""Inverse kinematics by Newton steps, for any mechanism and any condition on the pose."""

from collections.abc import Callable

import numpy as np

from calib_ros.arrays import Array
from calib_ros.geometry import rotations

# Takes (n, J) joint values and which (n,) rows they are. Gives the (n, k) errors, their (n, k, J)
# Jacobian, and the pose's (n, 6, J) Jacobian. All are NaN where there is no pose.
JointErrors = Callable[[Array, Array], tuple[Array, Array, Array]]

_MOST_STEPS = 60
_SOLVED = 1e-11


def solve_joints(errors: JointErrors, seeds: Array, longest_step: Array) -> Array:
    """(N, J) joint values, reached from `seeds`, at which the errors vanish; else NaN.

    Where the errors leave freedom, each step moves the tool least. No step moves a joint by
    more than (J,) `longest_step`, which keeps to the seed's branch.
    """
    solved, rows, joints = np.full(seeds.shape, np.nan), np.arange(len(seeds)), seeds
    for _ in range(_MOST_STEPS):
        values, slopes, motion = errors(joints, rows)
        sizes = np.abs(values).max(axis=1)
        solved[rows[sizes < _SOLVED]] = joints[sizes < _SOLVED]
        going = sizes >= _SOLVED
        if not going.any():
            break
        slopes, motion = slopes[going] * longest_step, motion[going] * longest_step
        effort = rotations.transposed(motion) @ motion
        effort += 1e-3 * np.einsum("nii->n", effort)[:, None, None] * np.eye(seeds.shape[1])
        ways = np.linalg.solve(effort, rotations.transposed(slopes))
        square = slopes @ ways
        square += (1e-12 * np.einsum("nii->n", square) + 1e-300)[:, None, None] * np.eye(
            len(values.T)
        )
        steps = -(ways @ np.linalg.solve(square, values[going, :, None]))[..., 0]
        steps /= np.maximum(1.0, np.abs(steps).max(axis=1, keepdims=True))
        rows, joints = rows[going], joints[going] + steps * longest_step
    return solved
