"""The offset between two clocks, found from the motion that both have recorded.

A tool's speed and its rate of turning need neither the base nor a calibration.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import LAGS, Samples
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model
from calib_ros.geometry import transforms

_STEP, _SPAN = 0.02, 0.3  # seconds between two speeds, and over which each is taken
_MOST_STEPS, _LEAST_READINGS = 200_000, 50
_LEAST_OVERLAP = 0.5  # of the shorter recording
_LEAST_CORRELATION = 0.8
_DECISIVE = 2.0  # the ratio of two offsets' misfits
_ELSEWHERE = 1.0  # seconds between offsets that are rivals
_HARMLESS = 0.05  # seconds, without a latency to fit
_USUAL_LATENCY = 0.06  # seconds left to the fit, which keeps it clear of its bounds


def clock_offset(
    cell: Cell, log: Samples, log_stamps: Array, readings: Mapping[str, Array]
) -> float:
    """Seconds to add to the readings' `stamp`. Zero unless the motion clearly shows better."""
    seen = _measured_poses(cell, readings)
    stamps = readings["stamp"]
    if seen is None or min(len(log), np.isfinite(seen[0][:, 0, 3]).sum()) < _LEAST_READINGS:
        return 0.0
    step = max(_STEP, max(np.ptp(log_stamps), np.ptp(stamps)) / _MOST_STEPS)
    model = Model.exact(cell.with_terms([]))
    drawn = model.cell.robot.tool_poses(model.values, cell.corrections.joints.applied(log))
    ours, theirs = (
        _speeds(*each, step, seen[1]) for each in ((log_stamps, drawn), (stamps, seen[0]))
    )
    if min(np.isfinite(ours).sum(), np.isfinite(theirs).sum()) < _LEAST_READINGS:
        return 0.0
    misfits = 1 - _correlations(ours, theirs)
    offsets = log_stamps[0] - stamps[0] + step * np.arange(1 - len(theirs), len(ours))
    best = int(np.argmin(misfits))
    lowest, highest = (-LAGS[-2], -LAGS[1]) if cell.robot.has_latency else (-_HARMLESS, _HARMLESS)
    is_as_given = (offsets >= lowest - step / 2) & (offsets <= highest + step / 2)
    rivals = misfits[np.abs(offsets - offsets[best]) > _ELSEWHERE].min(initial=np.inf)
    as_given = misfits[is_as_given].min(initial=np.inf)
    is_near = abs(offsets[best]) <= _ELSEWHERE
    # A motion that repeats leaves rivals. One that is next to the given offset needs no choice.
    if misfits[best] > 1 - _LEAST_CORRELATION or as_given <= 1.2 * misfits[best]:
        return 0.0
    if not is_near and rivals < _DECISIVE * misfits[best] + 1e-4:
        return 0.0
    return float(
        offsets[best] + step * _vertex(misfits, best) + _USUAL_LATENCY * cell.robot.has_latency
    )


def _measured_poses(cell: Cell, readings: Mapping[str, Array]) -> tuple[Array, bool] | None:
    """(N, 4, 4), and whether they have rotations."""
    sources = [
        s for each in cell.measurements for s in each.sources if s.topic.startswith("tracker/")
    ]
    source = next((s for s in sources if set(s.columns) <= set(readings)), None)
    if source is None:
        return None
    rows = np.column_stack([readings[name] for name in source.columns])
    has_turns = source.kind == "pose"
    if not has_turns:
        points = rows.reshape(len(rows), -1, 3)
        rows = points[:, np.argmax(np.isfinite(points).sum(axis=(0, 2)))]
        rows = np.column_stack([rows, np.tile([0, 0, 0, 1.0], (len(rows), 1))])
    is_valid = np.isfinite(rows).all(axis=1) & rows[:, :3].any(axis=1) & rows[:, 3:].any(axis=1)
    poses = np.full((len(rows), 4, 4), np.nan)
    poses[is_valid] = transforms.from_xyz_quaternion(rows[is_valid])
    # A robot that hardly turns its tool shows its motion only in the position.
    return poses, bool(
        has_turns and is_valid.any() and np.ptp(poses[is_valid, :3, :3], axis=0).max() > 0.1
    )


def _speeds(stamps: Array, poses: Array, step: float, of_turning: bool) -> Array:
    """At each step from the first stamp; NaN in a gap."""
    times, is_seen = np.arange(stamps[0], stamps[-1], step), np.isfinite(poses[:, 0, 3])
    if is_seen.sum() < 2:
        return np.full(len(times), np.nan)
    stamps, span = stamps[is_seen], max(_SPAN, step)
    values = poses[is_seen, :3, :3].reshape(-1, 9) if of_turning else poses[is_seen, :3, 3]
    before, after = (
        np.column_stack([np.interp(times + shift, stamps, own, np.nan, np.nan) for own in values.T])
        for shift in (-span / 2, span / 2)
    )
    speeds = np.linalg.norm(after - before, axis=1)
    gaps = np.diff(stamps)[np.clip(np.searchsorted(stamps, times) - 1, 0, len(stamps) - 2)]
    speeds[gaps > 2 * span] = np.nan
    if not np.isfinite(speeds).any():
        return speeds
    return np.minimum(speeds, 2 * np.nanquantile(speeds, 0.98))  # a flipped pose is no motion


def _correlations(first: Array, second: Array) -> Array:
    """For each shift of `second` along `first`; -1 where they overlap too little."""
    size = len(first) + len(second) - 1
    padded = 1 << size.bit_length()

    def spectra(values: Array) -> Array:
        has = np.isfinite(values)
        scaled = np.nan_to_num(values - np.nanmean(values)) / (np.nanstd(values) + 1e-300)
        return np.fft.rfft([has, scaled, scaled**2], padded)

    ours, theirs = spectra(first), spectra(second[::-1])
    pairs = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    count, a, b, aa, bb, ab = (np.fft.irfft(ours[i] * theirs[j], padded)[:size] for i, j in pairs)
    is_enough = count > _LEAST_OVERLAP * min(np.isfinite(first).sum(), np.isfinite(second).sum())
    count = np.maximum(count, 1.0)
    spreads = np.maximum(aa - a**2 / count, 1e-3 * count) * np.maximum(
        bb - b**2 / count, 1e-3 * count
    )
    return np.where(is_enough, (ab - a * b / count) / np.sqrt(spreads), -1.0)


def _vertex(values: Array, index: int) -> float:
    """Where the parabola through a minimum and its neighbours has its own, in steps from it."""
    if not 0 < index < len(values) - 1:
        return 0.0
    before, at, after = values[index - 1 : index + 2]
    return float((before - after) / (2 * (before - 2 * at + after) + 1e-300))
