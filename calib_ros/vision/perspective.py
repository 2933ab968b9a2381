"""A target's pose from the rays to its points (perspective-n-point), with no guess.

Given the rotation, the shift that brings the points nearest to their rays is linear. Eliminating
it leaves a quadratic form in the rotation's nine entries, which is minimised from several starts.
"""

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import point_sets, rotations, transforms
from calib_ros.geometry.base_and_tool import descended, spread_rotations
from calib_ros.vision.target import Target

LEAST_POINTS = 4
_STEPS = 8
_STRAY, _LEAST_STRAY = 5.0, 2e-3  # in median misses, and in radians
_CHUNK = 256


def poses_from_rays(target: Target, rays: Array) -> Array:
    """(N, 4, 4) `camera_from_target` for (N, n, 3) unit rays, with NaN for an unseen point.

    The pose is NaN where fewer than four points are seen, or only those of one line.
    """
    poses = np.full((len(rays), 4, 4), np.nan)
    for start in range(0, len(rays), _CHUNK):
        rows = np.arange(start, min(start + _CHUNK, len(rays)))
        seen = np.isfinite(rays[rows, :, 0])
        for _ in range(3):
            is_usable = _suffice(target, seen)
            if not len(rows := rows[is_usable]):
                break
            seen, own = seen[is_usable], np.nan_to_num(rays[rows])
            poses[rows] = _best_poses(target, own, seen)
            points = transforms.apply(poses[rows], target.points)
            misses = np.linalg.norm(
                points / np.linalg.norm(points, axis=2)[..., None] - own, axis=2
            )
            usual = np.take_along_axis(
                np.sort(np.where(seen, misses, np.inf)), seen.sum(axis=1)[:, None] // 2, axis=1
            )
            strays = seen & (misses > np.maximum(_STRAY * usual, _LEAST_STRAY))
            rows, seen = rows[strays.any(axis=1)], (seen & ~strays)[strays.any(axis=1)]
    return poses


def _suffice(target: Target, seen: Array) -> Array:
    counts = seen.sum(axis=1, keepdims=True)
    middles = seen @ target.points / np.maximum(counts, 1)
    arms = (target.points - middles[:, None]) * seen[..., None]
    return (counts[:, 0] >= LEAST_POINTS) & ~point_sets.are_collinear(arms)


def _best_poses(target: Target, rays: Array, seen: Array) -> Array:
    count, arms = len(rays), (target.points - target.centre) / target.size
    across = (np.eye(3) - rays[..., None] * rays[..., None, :]) * seen[..., None, None]
    flat = rotations.transposed(across.reshape(count, -1, 9))
    coupling = (flat @ arms).reshape(count, 3, 9)
    shifts = -np.linalg.solve(across.sum(axis=1) + 1e-12 * np.eye(3), coupling)
    squares = (flat @ (arms[:, :, None] * arms[:, None]).reshape(-1, 9)).reshape(count, 3, 3, 3, 3)
    form = squares.transpose(0, 1, 3, 2, 4).reshape(count, 9, 9)
    form = form + rotations.transposed(coupling) @ shifts
    sight = np.sum(rays * seen[..., None], axis=1)
    sight /= np.linalg.norm(sight, axis=1, keepdims=True)

    if target.is_flat:
        turns = _flat_starts(target, form, rays * seen[..., None], sight)
    else:
        turns = np.tile(spread_rotations(), (count, 1, 1, 1))
    for _ in range(_STEPS):
        turns = descended(turns, form[:, None], np.zeros(9))[0]
    entries = turns.reshape(count, -1, 9)
    centres = entries @ rotations.transposed(shifts)
    is_ahead = np.sum(centres * sight[:, None], axis=2) > 0
    if target.is_flat:
        # Half a turn about its normal takes a plane from behind the camera to as far ahead.
        half_turn = 2 * np.outer(target.normal, target.normal) - np.eye(3)
        turns[~is_ahead] = turns[~is_ahead] @ half_turn
        centres[~is_ahead], is_ahead = -centres[~is_ahead], np.ones_like(is_ahead)
    best = np.argmin(np.where(is_ahead, np.sum(entries @ form * entries, axis=2), np.inf), axis=1)
    turn, centre = turns[np.arange(count), best], centres[np.arange(count), best]
    return transforms.from_parts(turn, target.size * centre - turn @ target.centre)


def _flat_starts(target: Target, form: Array, rays: Array, sight: Array) -> Array:
    """(N, 3, 3, 3): the homography's rotation, its twin that is tilted the other way, and a level
    one, which bears stray points better."""
    arms = target.points - target.centre
    basis = np.kron(np.eye(3), np.linalg.svd(arms, full_matrices=False)[2][:2])
    first = (np.linalg.eigh(basis @ form @ basis.T)[1][..., 0] @ basis).reshape(-1, 3, 3)
    across = np.eye(3) - sight[:, :, None] * sight[:, None]
    level = across @ rotations.transposed(rays) @ arms
    return rotations.nearest_rotation(np.stack([first, 2 * across @ first - first, level], axis=1))
