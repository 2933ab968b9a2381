"""The joint values nearest to some poses, with a correction that is small and smooth along a path.

Gauss-Newton steps on the whole path at once. Away from singularities and limits it is exact.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.geometry import rotations, transforms
from calib_ros.robot.robot import Robot

_LEVER = 0.02  # metres of error that count as one radian: the position comes first
# The damping is this many times the error that is left, times the Jacobian's size. It outweighs the
# kinematics' curvature near a singularity, and vanishes wherever the pose can be reached.
_DAMPING, _LEAST_DAMPING = 0.1, 1e-9
_NEAR_LIMIT = 0.3  # of a small step: from there on, the other joints take over what they can
_STEEPEST = 0.35  # the most that the correction changes, per unit of the path's own travel
_TOLERATED = 1.2  # times that, where the steps have run out
_FULL_STEPS, _MOST_STEPS = 4, 30  # later steps are halved, as they swing about a singularity
_SETTLED = 1e-6  # metres or radians
_HARMLESS = 2e-5  # metres by which a point may end up worse than without a correction
_MOST_TILT = 0.005  # radians by which its orientation may, for the sake of its position


def corrected(
    robot: Robot, values: Array, targets: Array, seeds: Samples, *, is_path: bool
) -> Array:
    """(N, J) near the seeds, at which the robot with these values has (N, 4, 4) poses."""
    own = robot.mechanism.joints
    units, weights = 1 / np.abs(own.scale), np.repeat([1.0, _LEVER], 3)
    lower, upper = (
        np.minimum(own.limits[:, 0], seeds.joints),
        np.maximum(own.limits[:, 1], seeds.joints),
    )

    def linearised(joints: Array) -> tuple[Array, Array]:
        poses, jacobian = robot.joint_jacobian(values, replace(seeds, joints=joints))
        return pose_errors(targets, poses) * weights, np.nan_to_num(jacobian) * units * weights[
            :, None
        ]

    errors, slopes = linearised(seeds.joints)
    allowed = np.linalg.norm(errors[:, :3], axis=1) + _HARMLESS
    tilt = np.linalg.norm(errors[:, 3:], axis=1) + _LEVER * _MOST_TILT
    room = np.minimum(seeds.joints - lower, upper - seeds.joints) / own.small_step
    reach, left = np.linalg.norm(slopes, axis=(1, 2)), np.linalg.norm(np.nan_to_num(errors), axis=1)
    softest = _DAMPING * reach * left + _LEAST_DAMPING
    of_limits = softest[:, None] * np.maximum(_NEAR_LIMIT / np.maximum(room, 1e-5) - 1, 0.0) ** 2
    steepest = _STEEPEST * np.abs(np.diff(seeds.joints / units, axis=0)).max(axis=1, initial=0.0)
    # Where a joint turns round, its backlash has to be taken up at once.
    is_free = (np.diff(seeds.directions(), axis=0).any(axis=1) & robot.has_backlash) | (not is_path)
    steepest = np.where(is_free, np.inf, steepest + _SETTLED)
    stiffness, urgency = np.zeros(len(steepest)), np.ones((len(seeds), 6))
    correction = np.zeros(seeds.joints.shape)
    for step in range(_MOST_STEPS):
        left = np.linalg.norm(np.nan_to_num(errors), axis=1)
        damping = (_DAMPING * reach * left + _LEAST_DAMPING)[:, None] + of_limits
        damping = damping[..., None] * np.eye(len(units))
        pulling = rotations.transposed(slopes * urgency[..., None])
        wanted = np.nan_to_num(errors)[..., None] + slopes @ correction[..., None]
        found = _solve_chain(pulling @ slopes + damping, (pulling @ wanted)[..., 0], stiffness)
        if step >= _FULL_STEPS:
            found = (found + correction) / 2
        joints = np.clip(seeds.joints + found * units, lower, upper)
        last, correction = correction, (joints - seeds.joints) / units
        errors, slopes = linearised(joints)
        excess = np.abs(np.diff(correction, axis=0)).max(axis=1, initial=0.0) / steepest
        is_worse = ~(np.linalg.norm(errors[:, :3], axis=1) <= allowed)
        tilts = np.nan_to_num(np.linalg.norm(errors[:, 3:], axis=1) / tilt)
        is_within = (excess <= 1).all() and (tilts <= 1).all()
        if is_within and np.abs(correction - last).max() < _SETTLED:
            break
        stiffer = (stiffness + softest[1:]) * 1.3 * np.minimum(excess, 10.0)
        stiffness = np.where(excess > 1, np.minimum(stiffer, 1e6), stiffness)
        urgency[is_worse, :3] *= 1.5
        urgency[:, 3:] *= np.where(tilts > 1, 1.1 * np.minimum(tilts, 3.0), 1.0)[:, None]

    # What has not settled fades out, from as far away as that takes.
    is_dropped = np.zeros(len(seeds), dtype=bool)
    while True:
        steps = np.abs(np.diff((joints - seeds.joints) / units, axis=0)).max(axis=1, initial=0.0)
        is_steep = steps > _TOLERATED * steepest
        is_bad = ~(np.linalg.norm(errors[:, :3], axis=1) <= allowed + 3 * _HARMLESS)
        is_bad |= np.linalg.norm(errors[:, 3:], axis=1) > _TOLERATED * tilt
        is_bad = (is_bad | np.append(is_steep, False) | np.append(False, is_steep)) & ~is_dropped
        if not is_bad.any():
            return robot.in_agreement(values, replace(seeds, joints=joints)).joints
        is_dropped |= is_bad
        joints = seeds.joints + _faded(correction, is_dropped, steepest / 2) * units
        errors = linearised(joints)[0]


def _faded(correction: Array, is_dropped: Array, slopes: Array) -> Array:
    """Zero at the dropped points, and growing from them by at most (N - 1,) `slopes`."""
    sizes = np.abs(correction).max(axis=1)
    way = np.append(0.0, np.cumsum(np.minimum(slopes, sizes.max())))
    behind = np.maximum.accumulate(np.where(is_dropped, way, -np.inf))
    ahead = np.minimum.accumulate(np.where(is_dropped, way, np.inf)[::-1])[::-1]
    room = np.minimum(np.minimum(way - behind, ahead - way), sizes)
    return correction * (room / np.maximum(sizes, 1e-300))[:, None]


def pose_errors(targets: Array, poses: Array) -> Array:
    """(N, 6); NaN where either pose is."""
    found, exist = np.full((len(poses), 6), np.nan), np.isfinite(targets + poses).all(axis=(1, 2))
    found[exist] = transforms.difference(targets[exist], poses[exist])
    return found


def _solve_chain(blocks: Array, sides: Array, stiffness: Array) -> Array:
    """(N, J), for (N, J, J) blocks with (N - 1,) springs between neighbours."""
    if not stiffness.any():
        return np.linalg.solve(blocks, sides[..., None])[..., 0]
    from scipy.linalg import solveh_banded  # slow to import

    count, size = sides.shape
    bands = np.zeros((size + 1, count, size))
    for offset in range(size):
        bands[offset, :, : size - offset] = np.diagonal(blocks, -offset, axis1=1, axis2=2)
    bands[0] += (np.append(stiffness, 0) + np.append(0, stiffness))[:, None]
    bands[0] *= 1 + 1e-13
    bands[size, :-1] = -stiffness[:, None]
    return solveh_banded(bands.reshape(size + 1, -1), sides.ravel(), lower=True).reshape(
        count, size
    )
