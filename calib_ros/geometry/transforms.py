"""Rigid transforms as (..., 4, 4) matrices, in metres.

A twist is six numbers: a linear velocity, then an angular one.
"""

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations


def from_parts(rotation: Array, translation: Array) -> Array:
    """(..., 3, 3) and (..., 3) to (..., 4, 4)."""
    batch = np.broadcast(rotation[..., 0, 0], translation[..., 0]).shape
    transforms = np.zeros((*batch, 4, 4))
    transforms[..., :3, :3] = rotation
    transforms[..., :3, 3] = translation
    transforms[..., 3, 3] = 1.0
    return transforms


def from_xyz_rpy(xyz: Array, rpy: Array) -> Array:
    """The transform of a URDF origin."""
    return from_parts(rotations.from_rpy(rpy), xyz)


def to_xyz_rpy(transforms: Array) -> tuple[Array, Array]:
    return transforms[..., :3, 3], rotations.to_rpy(transforms[..., :3, :3])


def from_xyz_quaternion(rows: Array) -> Array:
    """(..., 7) as x, y, z, qx, qy, qz, qw to (..., 4, 4)."""
    return from_parts(rotations.from_quaternion(rows[..., 3:]), rows[..., :3])


def to_xyz_quaternion(transforms: Array) -> Array:
    """(..., 4, 4) to (..., 7) as x, y, z, qx, qy, qz, qw."""
    quaternions = rotations.to_quaternion(transforms[..., :3, :3])
    return np.concatenate([transforms[..., :3, 3], quaternions], axis=-1)


def from_shift_and_turn(rows: Array) -> Array:
    """(..., 6) as a shift and a rotation vector to (..., 4, 4)."""
    return from_parts(rotations.from_rotation_vector(rows[..., 3:]), rows[..., :3])


def to_shift_and_turn(transforms: Array) -> Array:
    turns = rotations.to_rotation_vector(transforms[..., :3, :3])
    return np.concatenate([transforms[..., :3, 3], turns], axis=-1)


def between(first: Array, poses: Array, last: Array) -> tuple[Array, Array, Array, Array]:
    """`first @ poses @ last`, for (N, 4, 4) poses and (N or 1, 6) shifts and turns; and the
    (N, 6, 6) Jacobians of its `difference` by the poses', by `first` and by `last`."""
    before = from_shift_and_turn(first)
    turn, held = before[:, :3, :3], before @ poses
    moved = held @ from_shift_and_turn(last)
    by_pose, by_first, by_last = np.zeros((3, len(poses), 6, 6))
    by_pose[:, :3, :3] = by_pose[:, 3:, 3:] = turn
    by_pose[:, :3, 3:] = -rotations.skew(moved[:, :3, 3] - held[:, :3, 3]) @ turn
    by_first[:, :3, :3], by_first[:, 3:, 3:] = np.eye(3), rotations.left_jacobian(first[:, 3:])
    by_first[:, :3, 3:] = -rotations.skew(moved[:, :3, 3] - first[:, :3]) @ by_first[:, 3:, 3:]
    by_last[:, :3, :3] = held[:, :3, :3]
    by_last[:, 3:, 3:] = held[:, :3, :3] @ rotations.left_jacobian(last[:, 3:])
    return moved, by_pose, by_first, by_last


def inverse(transforms: Array) -> Array:
    back = rotations.transposed(transforms[..., :3, :3])
    return from_parts(back, -(back @ transforms[..., :3, 3:])[..., 0])


def adjoint(a_from_b: Array) -> Array:
    """(..., 6, 6): turns a twist at b's origin, in b's axes, into one at a's, in a's axes."""
    rotation = a_from_b[..., :3, :3]
    matrices = np.zeros((*a_from_b.shape[:-2], 6, 6))
    matrices[..., :3, :3] = matrices[..., 3:, 3:] = rotation
    matrices[..., :3, 3:] = rotations.skew(a_from_b[..., :3, 3]) @ rotation
    return matrices


def difference(poses: Array, references: Array) -> Array:
    """(..., 6): the shift, and the rotation vector, from `references` to `poses`.

    Both are in the axes of the frame that the poses are given in.
    """
    turn = poses[..., :3, :3] @ rotations.transposed(references[..., :3, :3])
    shift = poses[..., :3, 3] - references[..., :3, 3]
    return np.concatenate([shift, rotations.to_rotation_vector(turn)], axis=-1)


def displaced(poses: Array, differences: Array) -> Array:
    """The poses whose `difference` from `poses` is (..., 6) `differences`."""
    turn = rotations.from_rotation_vector(differences[..., 3:])
    return from_parts(turn @ poses[..., :3, :3], poses[..., :3, 3] + differences[..., :3])


def times(matrices: Array, constant: Array) -> Array:
    """`matrices @ constant` as one product, several times faster than NumPy's batched one."""
    product = matrices.reshape(-1, matrices.shape[-1]) @ constant
    return product.reshape(*matrices.shape[:-1], constant.shape[-1])


def apply(transforms: Array, points: Array) -> Array:
    """(..., 4, 4) transforms on (..., m, 3) points."""
    return points @ rotations.transposed(transforms[..., :3, :3]) + transforms[..., None, :3, 3]


def mean(transforms: Array) -> Array:
    """(N, 4, 4) to (4, 4)."""
    rotation = rotations.nearest_rotation(transforms[:, :3, :3].sum(axis=0))
    return from_parts(rotation, transforms[:, :3, 3].mean(axis=0))


def point_jacobian(arms: Array) -> Array:
    """(..., 3, 6): the motion of a point, at (..., 3) from a pose's origin, per `difference`."""
    shift = np.broadcast_to(np.eye(3), (*arms.shape, 3))
    return np.concatenate([shift, -rotations.skew(arms)], axis=-1)


def swings(poses: Array) -> Array:
    """(3,): how far each principal direction of (N, 4, 4) poses swings, RMS, largest first.

    The last is zero if they turn about one axis only.
    """
    average = poses[:, :3, :3].mean(axis=0)
    return np.sqrt(np.maximum(np.linalg.eigvalsh(np.eye(3) - average.T @ average)[::-1], 0.0))


def carried(a_from_b: Array, twists: Array) -> Array:
    """`adjoint(a_from_b) @ twists` for (K, N, 4, 4) and (K, 6, c), side by side: (N, 6, K c).

    The samples lie along the last axis in memory, where NumPy's arithmetic is fastest.
    """
    kinds, count = a_from_b.shape[:2]
    tops = np.ascontiguousarray(a_from_b[..., :3, :].transpose(2, 0, 3, 1))  # (3, K, 4, N)
    found = np.empty((6, kinds, twists.shape[-1], count))
    np.matmul(rotations.transposed(twists[:, :3]), tops[:, :, :3], out=found[:3])
    np.matmul(rotations.transposed(twists[:, 3:]), tops[:, :, :3], out=found[3:])
    origin, turn = tops[:, :, 3:], found[3:]
    for first, second, third in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        found[first] += origin[second] * turn[third] - origin[third] * turn[second]
    return np.ascontiguousarray(
        found.reshape(6, kinds * twists.shape[-1], count).transpose(2, 0, 1)
    )
