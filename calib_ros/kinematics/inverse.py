"""Inverse kinematics by Newton steps, for any mechanism and any condition on the pose."""

from collections.abc import Callable

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations

# Takes (n, J) joint values and which (n,) rows they are. Gives the (n, k) errors, their (n, k, J)
# Jacobian, and the pose's (n, 6, J) Jacobian. All are NaN where there is no pose.
JointErrors = Callable[[Array, Array], tuple[Array, Array, Array]]

# Takes the same. Gives the (n, J) steps, in longest steps and NaN where there is no pose, and
# which (n,) rows need no other.
Steps = Callable[[Array, Array], tuple[Array, Array]]

_MOST_STEPS = 60
_SOLVED = 1e-11


def newton(
    steps_of: Steps, seeds: Array, longest_step: Array, most_steps: int = _MOST_STEPS
) -> tuple[Array, Array]:
    """(N, J) joint values after steps from `seeds`, and which (N,) rows have settled.

    No step moves a joint by more than (J,) `longest_step`, which keeps to the seed's branch.
    """
    joints, settled, rows = seeds.copy(), np.zeros(len(seeds), dtype=bool), np.arange(len(seeds))
    for _ in range(most_steps):
        if not len(rows):
            break
        steps, is_last = steps_of(joints[rows], rows)
        alive = np.isfinite(steps).all(axis=1)
        rows, steps, is_last = rows[alive], steps[alive], is_last[alive]
        joints[rows] += limited(steps) * longest_step
        settled[rows], rows = is_last, rows[~is_last]
    return joints, settled


def limited(steps: Array) -> Array:
    return steps / np.maximum(1.0, np.abs(steps).max(axis=1, keepdims=True))


def solve_joints(errors: JointErrors, seeds: Array, longest_step: Array) -> Array:
    """(N, J) joint values, reached from `seeds`, at which the errors vanish; else NaN.

    Where the errors leave freedom, each step moves the tool least.
    """

    def steps_of(joints: Array, rows: Array) -> tuple[Array, Array]:
        values, slopes, motion = errors(joints, rows)
        sizes, steps = np.abs(values).max(axis=1), np.full(joints.shape, np.nan)
        steps[sizes < _SOLVED], going = 0.0, sizes >= _SOLVED
        slopes, motion = slopes[going] * longest_step, motion[going] * longest_step
        effort = with_ridge(rotations.transposed(motion) @ motion, 1e-3)
        ways = np.linalg.solve(effort, rotations.transposed(slopes))
        pulls = np.linalg.solve(with_ridge(slopes @ ways, 1e-12), values[going, :, None])
        steps[going] = -(ways @ pulls)[..., 0]
        return steps, ~going

    joints, settled = newton(steps_of, seeds, longest_step)
    return np.where(settled[:, None], joints, np.nan)


def with_ridge(squares: Array, share: float) -> Array:
    """(N, k, k) matrices, each with that share of its trace added along its diagonal."""
    ridges = share * np.einsum("nii->n", squares) + 1e-300
    return squares + ridges[:, None, None] * np.eye(squares.shape[1])
