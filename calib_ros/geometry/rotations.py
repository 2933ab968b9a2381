"""Rotations as (..., 3, 3) matrices. Any leading dimensions work; angles are in radians."""

import numpy as np
from scipy.spatial.transform import Rotation

from calib_ros.arrays import Array


def skew(vectors: Array) -> Array:
    """(..., 3) to (..., 3, 3), so that `skew(a) @ b` is the cross product."""
    matrices = np.zeros((*vectors.shape, 3))
    for first, second, third in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        matrices[..., third, second] = vectors[..., first]
        matrices[..., second, third] = -vectors[..., first]
    return matrices


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def from_rotation_vector(vectors: Array) -> Array:
    """(..., 3) to (..., 3, 3)."""
    angles, cross = _angles(vectors), skew(vectors)
    return np.eye(3) + _sinc(angles) * cross + 0.5 * _sinc(angles / 2) ** 2 * (cross @ cross)


def to_rotation_vector(matrices: Array) -> Array:
    """(..., 3, 3) to (..., 3), of length at most pi."""
    flat = matrices.reshape(-1, 3, 3)
    sine_axis = 0.5 * (flat[:, (2, 0, 1), (1, 2, 0)] - flat[:, (1, 2, 0), (2, 0, 1)])
    cosine = 0.5 * (np.einsum("nii->n", flat) - 1)
    vectors = sine_axis / _sinc(np.arctan2(np.linalg.norm(sine_axis, axis=1), cosine))[:, None]
    # The short formula is much faster than SciPy's, but loses the axis towards a half turn.
    large = cosine < 0
    if large.any():
        vectors[large] = Rotation.from_matrix(flat[large]).as_rotvec()
    return vectors.reshape(matrices.shape[:-1])


def left_jacobian(vectors: Array) -> Array:
    """(..., 3, 3): the angular velocity, in the fixed frame, per change of a rotation vector."""
    angles, cross = _angles(vectors), skew(vectors)
    safe = np.maximum(angles, 1e-4)
    cubic = (safe - np.sin(safe)) / safe**3
    return np.eye(3) + 0.5 * _sinc(angles / 2) ** 2 * cross + cubic * (cross @ cross)


def inverse_left_jacobian(vectors: Array) -> Array:
    """(..., 3, 3): the change of a rotation vector per angular velocity in the fixed frame."""
    safe, cross = np.maximum(_angles(vectors), 1e-4), skew(vectors)
    square = (1 - 0.5 * safe / np.tan(safe / 2)) / safe**2
    return np.eye(3) - 0.5 * cross + square * (cross @ cross)


def from_quaternion(quaternions: Array) -> Array:
    """(..., 4) as x, y, z, w, of any length but zero, to (..., 3, 3)."""
    matrices = Rotation.from_quat(quaternions.reshape(-1, 4)).as_matrix()
    return matrices.reshape(*quaternions.shape[:-1], 3, 3)


def to_quaternion(matrices: Array) -> Array:
    """(..., 3, 3) to (..., 4) as x, y, z, w, with w not negative."""
    quaternions = Rotation.from_matrix(matrices.reshape(-1, 3, 3)).as_quat()
    quaternions = np.where(quaternions[:, 3:] < 0, -quaternions, quaternions)
    return quaternions.reshape(*matrices.shape[:-2], 4)


def from_rpy(rpy: Array) -> Array:
    """(..., 3) URDF roll, pitch and yaw to (..., 3, 3): Rz(yaw) Ry(pitch) Rx(roll)."""
    return from_euler("xyz", rpy)


def from_euler(axes: str, angles: Array) -> Array:
    """(..., 3) turns, in order: about the moving axes for "XYZ", about the fixed ones for "xyz"."""
    first, second, third = (
        from_rotation_vector(angles[..., index, None] * np.eye(3)["xyz".index(axis)])
        for index, axis in enumerate(axes.lower())
    )
    return first @ second @ third if axes.isupper() else third @ second @ first


def to_rpy(matrices: Array) -> Array:
    """(..., 3, 3) to (..., 3) URDF roll, pitch and yaw.

    URDFs often have a pitch of a quarter turn, where the usual formulas lose half their digits.
    Taking the yaw out first leaves roll and pitch exact, whatever yaw was found.
    """
    cos_yaw, sin_yaw = matrices[..., 0, 0], matrices[..., 1, 0]
    yaw = np.where(np.hypot(cos_yaw, sin_yaw) > 1e-14, np.arctan2(sin_yaw, cos_yaw), 0.0)
    rest = from_rotation_vector(yaw[..., None] * np.array([0.0, 0.0, -1.0])) @ matrices
    pitch = np.arctan2(-rest[..., 2, 0], rest[..., 0, 0])
    roll = np.arctan2(-rest[..., 1, 2], rest[..., 1, 1])
    return np.stack([roll, pitch, yaw], axis=-1)


def nearest_rotation(matrices: Array) -> Array:
    """The rotations nearest to (..., 3, 3) matrices. Of a sum of rotations, it is their mean."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def _angles(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)[..., None, None]


def _sinc(angles: Array) -> Array:
    return np.sinc(angles / np.pi)
