"""Rotations as (..., 3, 3) matrices. Any leading dimensions work; angles are in radians.

SciPy has most of these, but importing it takes longer than a whole calibration.
"""

import numpy as np

from calib_ros.basics.arrays import Array

ROUNDED = 0.02  # by which the size of a printed quaternion or matrix may differ from 1
_IDENTITY = np.eye(3)
# Row i is the cross product's matrix of axis i, flattened.
_CROSS = np.cross(_IDENTITY[:, None], _IDENTITY).transpose(0, 2, 1).reshape(3, 9)


def skew(vectors: Array) -> Array:
    """(..., 3) to (..., 3, 3), so that `skew(a) @ b` is the cross product."""
    return (vectors.reshape(-1, 3) @ _CROSS).reshape(*vectors.shape, 3)


def cross(first: Array, second: Array) -> Array:
    """Of (..., 3) vectors. NumPy's own takes several times as long."""
    found = np.empty(np.broadcast(first, second).shape)
    for axis, one, other in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        found[..., axis] = (
            first[..., one] * second[..., other] - first[..., other] * second[..., one]
        )
    return found


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def from_rotation_vector(vectors: Array) -> Array:
    """(..., 3) to (..., 3, 3)."""
    angles, across = _angles(vectors), skew(vectors)
    return _IDENTITY + _sinc(angles) * across + 0.5 * _sinc(angles / 2) ** 2 * (across @ across)


def to_rotation_vector(matrices: Array) -> Array:
    """(..., 3, 3) to (..., 3), of length at most pi."""
    flat = matrices.reshape(-1, 3, 3)
    sine_axis = 0.5 * flat.reshape(-1, 9) @ _CROSS.T
    cosine = 0.5 * (np.einsum("nii->n", flat) - 1)
    vectors = sine_axis / _sinc(np.arctan2(np.linalg.norm(sine_axis, axis=1), cosine))[:, None]
    # That formula loses the axis towards a half turn.
    large = cosine < 0
    if large.any():
        axes, cosines = np.split(to_quaternion(flat[large]), [3], axis=1)
        sines = np.linalg.norm(axes, axis=1, keepdims=True)
        vectors[large] = 2 * np.arctan2(sines, cosines) * axes / sines
    return vectors.reshape(matrices.shape[:-1])


def left_jacobian(vectors: Array) -> Array:
    """(..., 3, 3): the angular velocity, in the fixed frame, per change of a rotation vector."""
    angles, across = _angles(vectors), skew(vectors)
    safe = np.maximum(angles, 1e-4)
    cubic = (safe - np.sin(safe)) / safe**3
    return _IDENTITY + 0.5 * _sinc(angles / 2) ** 2 * across + cubic * (across @ across)


def inverse_left_jacobian(vectors: Array) -> Array:
    """(..., 3, 3): the change of a rotation vector per angular velocity in the fixed frame."""
    safe, across = np.maximum(_angles(vectors), 1e-4), skew(vectors)
    square = (1 - 0.5 * safe / np.tan(safe / 2)) / safe**2
    return _IDENTITY - 0.5 * across + square * (across @ across)


def from_quaternion(quaternions: Array) -> Array:
    """(..., 4) as x, y, z, w, of any length but zero, to (..., 3, 3)."""
    units = quaternions / np.linalg.norm(quaternions, axis=-1, keepdims=True)
    across = skew(units[..., :3])
    return _IDENTITY + 2 * (units[..., 3, None, None] * across + across @ across)


def are_unit(quaternions: Array) -> Array:
    """Of (..., 4) numbers: whether they are a quaternion, if a rounded one. False for NaN."""
    return np.abs(np.sqrt(np.einsum("...i,...i->...", quaternions, quaternions)) - 1) <= ROUNDED


def to_quaternion(matrices: Array) -> Array:
    """(..., 3, 3) to (..., 4) as x, y, z, w, with w not negative."""
    flat = matrices.reshape(-1, 3, 3)
    trace = np.einsum("nii->n", flat)
    # Four times the quaternion's outer product. Its longest row has the most digits.
    outer = np.empty((len(flat), 4, 4))
    outer[:, :3, :3] = flat + transposed(flat) + (1 - trace)[:, None, None] * _IDENTITY
    outer[:, :3, 3] = outer[:, 3, :3] = flat.reshape(-1, 9) @ _CROSS.T
    outer[:, 3, 3] = 1 + trace
    rows = outer[np.arange(len(flat)), np.einsum("nii->ni", outer).argmax(axis=1)]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) * np.where(rows[:, 3:] < 0, -1, 1)
    return rows.reshape(*matrices.shape[:-2], 4)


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
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None, None]


def _sinc(angles: Array) -> Array:
    angles = np.maximum(angles, 1e-100)
    return np.sin(angles) / angles
