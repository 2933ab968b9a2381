"""Hundreds of readings of the joints at once, against a tracker's sightings.

The comparison is blind to base and tool, and also to the tracker's scale, its handedness and who
looks at whom. So the joints can be settled first, whatever else is wrong.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations, transforms
from calib_ros.sensing.measurement import Sightings

_KEPT = 0.8  # of the rows: the others may be outliers
_FLOOR = 1e-5


@dataclass(frozen=True)
class Similarity:
    """For C candidates: the model's points are about `scale * turn @ seen`."""

    misfit: Array  # (C,), as a share of the motion
    scale: Array  # (C,)
    turn: Array  # (C, 3, 3): the nearest proper rotation


def scores(tips: Array, seen: Sightings) -> Array:
    """(C,) mean logarithms of the misfits, for (C, N, 4, 4) tips; infinite if out of reach."""
    found = np.full(len(tips), np.inf)
    usable = np.isfinite(tips[..., 0, 0]).mean(axis=1) >= _KEPT
    if usable.any():
        tips = tips[usable]
        ways = (similarity(each, seen.positions) for each in (tips, transforms.inverse(tips)))
        logs = [np.log(np.minimum(*(way.misfit for way in ways)) + _FLOOR)]
        if seen.orientations is not None and transforms.swings(seen.orientations)[0] > 0.01:
            logs.append(np.log(_turn_misfit(tips[..., :3, :3], seen.orientations) + _FLOOR))
        found[usable] = np.mean(logs, axis=0)
    return found


def similarity(tips: Array, positions: Array) -> Similarity:
    """The best match of (N, 3) positions to some point on each of (C, N, 4, 4) tips."""
    reached = np.isfinite(tips[..., 0, 0])
    tops, kept = np.nan_to_num(tips[..., :3, :]), reached
    for _ in range(1 + (len(positions) >= 12)):
        errors, spread, scale, turn = _matched(tops, positions, kept.astype(float))
        errors = np.where(reached, errors, np.inf)
        least = np.sort(errors, axis=1)[:, : int(np.ceil(_KEPT * len(positions)))]
        kept = errors <= least[:, -1:]
    return Similarity(np.sqrt(np.mean(least**2, axis=1)) / (spread + 1e-12), scale, turn)


def orientation_misfits(tips: Array, turn: Array, orientations: Array) -> Array:
    """(V,): how far the tool's rotation varies, for (V, N, 3, 3) readings of the orientations."""
    tools = np.nan_to_num(rotations.transposed(tips[:, :3, :3]) @ turn @ orientations)
    usual = rotations.nearest_rotation(tools.sum(axis=1))
    return np.median(np.linalg.norm(tools - usual[:, None], axis=(2, 3)), axis=1)


def _matched(tops: Array, positions: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Each row's error (C, N), the points' spread, and the scale and rotation."""
    count, rows = weights.shape
    shares, roots = (weights / weights.sum(axis=1, keepdims=True))[:, None], weights[..., None]
    tops = tops.reshape(count, rows, 12)
    tops, seen = tops - shares @ tops, positions - shares @ positions
    across = rotations.transposed(seen * roots)
    # Any linear map of the positions is allowed at first, which makes the tool's offset linear.
    left = (tops - seen @ np.linalg.solve(_ridged(across @ seen), across @ tops)) * roots
    left = left.reshape(count, 3 * rows, 4)
    square = rotations.transposed(left) @ left
    offset = -np.linalg.solve(_ridged(square[:, :3, :3]), square[:, :3, 3:])

    levers = (tops * roots).reshape(count, 3 * rows, 4)[..., :3]
    solver = np.linalg.solve(
        _ridged(rotations.transposed(levers) @ levers), rotations.transposed(levers)
    )
    tops = tops.reshape(count, 3 * rows, 4)
    for is_last in (False, True):
        points = (tops[..., :3] @ offset + tops[..., 3:]).reshape(count, rows, 3)
        first, sizes, second = np.linalg.svd(across @ points)
        scale = sizes.sum(axis=1) / (np.einsum("cin,cni->c", across, seen) + 1e-300)
        errors = scale[:, None, None] * seen @ (first @ second) - points
        if not is_last:
            offset = offset + solver @ errors.reshape(count, -1, 1)
    first[..., 2] *= np.linalg.det(first @ second)[:, None]
    spread = np.sqrt(shares @ np.sum(points**2, axis=2, keepdims=True))[:, 0, 0]
    return np.linalg.norm(errors, axis=2), spread, scale, rotations.transposed(first @ second)


def _ridged(squares: Array) -> Array:
    return squares + (1e-7 * np.einsum("cii->c", squares) + 1e-12)[:, None, None] * np.eye(3)


def _turn_misfit(turns: Array, orientations: Array) -> Array:
    """(C,): the angle between two poses does not depend on base or tool."""

    def distances(matrices: Array) -> Array:
        flat = matrices.reshape(*matrices.shape[:-2], 9)
        traces = (flat @ rotations.transposed(flat))[..., pairs[0], pairs[1]]
        return np.sqrt(np.maximum(3 - traces, 0.0))

    pairs = np.triu_indices(len(orientations), 1)
    measured = distances(orientations)
    differences = np.sort(np.nan_to_num(np.abs(distances(turns) - measured), nan=2.0), axis=1)
    return differences[:, : int(np.ceil(_KEPT**2 * len(measured)))].mean(axis=1) / measured.mean()
