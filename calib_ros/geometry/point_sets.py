"""Frames, spheres and planes from points."""

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations, transforms

_COLLINEAR = 1e-3  # the points' second extent over their first


def register(layout: Array, seen: Array) -> Array:
    """The (N, 4, 4) poses that best carry an (m, 3) layout onto (N, m, 3) points.

    NaN marks a missing point. The pose is NaN where those that remain lie on a line.
    """
    visible = np.isfinite(seen).all(axis=-1, keepdims=True)
    seen = np.where(visible, seen, 0.0)
    count = np.maximum(visible.sum(axis=1, keepdims=True), 1)
    layout_mean = (layout * visible).sum(axis=1, keepdims=True) / count
    seen_mean = seen.sum(axis=1, keepdims=True) / count
    arms = (layout - layout_mean) * visible
    rotation = rotations.nearest_rotation(rotations.transposed(seen - seen_mean) @ arms)
    origin = seen_mean - layout_mean @ rotations.transposed(rotation)
    poses = transforms.from_parts(rotation, origin[:, 0])
    poses[are_collinear(arms)] = np.nan
    return poses


def marker_frames(points: Array) -> Array:
    """(..., m, 3) to (..., 4, 4): the origin at the centroid, z normal to the best plane, and x
    from the first marker towards the second. Seen from +z, the first three run anticlockwise."""
    centroid = points.mean(axis=-2)
    normal = np.linalg.svd(points - centroid[..., None, :])[2][..., 2, :]
    pair = points[..., 1, :] - points[..., 0, :]
    turn = np.cross(pair, points[..., 2, :] - points[..., 0, :])
    z = normal * np.where(np.sum(normal * turn, axis=-1, keepdims=True) < 0, -1, 1)
    y = np.cross(z, pair)
    y /= np.linalg.norm(y, axis=-1, keepdims=True)
    return transforms.from_parts(np.stack([np.cross(y, z), y, z], axis=-1), centroid)


def are_collinear(points: Array) -> Array:
    """(...,) of (..., m, 3) points."""
    sizes = extents(points)
    return sizes[..., 1] <= _COLLINEAR * sizes[..., 0]


def extents(points: Array) -> Array:
    """(..., 3): the RMS spread of (..., m, 3) points along their principal axes, largest first."""
    arms = points - points.mean(axis=-2, keepdims=True)
    variances = np.linalg.eigvalsh(rotations.transposed(arms) @ arms) / points.shape[-2]
    return np.sqrt(np.maximum(variances[..., ::-1], 0.0))


def plane_normal(points: Array) -> Array:
    """(3,), of either sign, for (n, 3) points."""
    arms = points - points.mean(axis=0)
    return np.linalg.eigh(arms.T @ arms)[1][:, 0]


def sphere_centre(points: Array, radii: Array) -> Array:
    """(3,): the point at (n,) known distances from (n, 3) points."""
    mean, normal = points.mean(axis=0), plane_normal(points)
    arms = points - mean
    squares = np.sum(arms**2, axis=1) - radii**2
    algebraic = np.linalg.lstsq(2 * arms, squares - squares.mean(), rcond=1e-3)[0]
    # A cap is nearly flat, so the centre may lie on either side of it.
    in_plane = algebraic - normal * (normal @ algebraic)
    depth = np.sqrt(max(np.mean(radii**2 - np.sum((arms - in_plane) ** 2, axis=1)), 0.0))
    centres = np.array([algebraic, in_plane + depth * normal, in_plane - depth * normal])
    if abs(abs(normal @ algebraic) - depth) < 0.05 * depth:
        # Both ways agree, so the cap is curved enough to tell its side.
        centres = centres[:1]
    for _ in range(8):
        rays = arms - centres[:, None]
        distances = np.maximum(np.linalg.norm(rays, axis=-1), 1e-12)
        across = (rays / distances[..., None]).transpose(0, 2, 1)
        # The ridge leaves alone the directions that a flat cap hardly sees.
        squares = across @ across.transpose(0, 2, 1) + 1e-4 * len(arms) * np.eye(3)
        steps = np.linalg.solve(squares, across @ (distances - radii)[..., None])[..., 0]
        centres += steps
        if np.abs(steps).max() < 1e-4 * distances[0, 0]:
            break
    misses = np.linalg.norm(arms - centres[:, None], axis=-1) - radii
    return mean + centres[np.argmin(np.sum(misses**2, axis=1))]


def centre_and_offset(points: Array, lengths: Array) -> Array:
    """(4,): the point whose distances from (n, 3) points are the (n,) lengths plus one constant,
    and that constant."""
    arms, changes = points - points.mean(axis=0), lengths - lengths.mean()
    squares = np.sum(arms**2, axis=1) - changes**2
    unknowns = np.linalg.lstsq(
        2 * np.column_stack([arms, changes]), squares - squares.mean(), rcond=1e-6
    )[0]
    # Errors of the points can make that mean distance absurd, so others are tried as well.
    shortest, size = -changes.min(), np.sqrt(np.mean(np.sum(arms**2, axis=1)))
    means = [max(unknowns[3], shortest), *(shortest + size * np.array([0.3, 1, 3, 9]))]
    centres = np.array([sphere_centre(points, mean + changes) for mean in means])
    offsets = np.linalg.norm(points - centres[:, None], axis=2) - lengths
    best = np.argmin(offsets.std(axis=1))
    return np.append(centres[best], offsets[best].mean())
