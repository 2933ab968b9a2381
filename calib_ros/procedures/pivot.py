"""Pivot calibration as a cell: a tracked body is a `cartesian` mechanism, its divot a socket."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError, row_listing
from calib_ros.basics.samples import Samples
from calib_ros.basics.units import shown
from calib_ros.estimation.fit import fit
from calib_ros.formats.cell_file import cell_from_dict
from calib_ros.geometry import transforms
from calib_ros.mechanisms.cartesian import joints_of_poses
from calib_ros.robot.robot import TOOL
from calib_ros.sensing.grouped import offset_of_least_scatter

_JOINTS = ("px", "py", "pz", "rx", "ry", "rz")
BODY = {"type": "cartesian", "joints": list(_JOINTS)}
_LEAST_SWING = np.radians(2)  # RMS, of the direction that swings least
_LONGEST_TOOL, _FARTHEST = 5.0, 100.0  # metres
_ROUGH = 2e-3  # metres
_MOST_TURN_NOISE = np.radians(5)


@dataclass(frozen=True, eq=False)
class Pivot:
    """In metres."""

    tip: Array  # (3,), in the tracked body's frame
    tip_sigma: Array  # (3,)
    divot: Array  # (3,), in the tracker's frame
    residual: float  # RMS of each coordinate, without the slips
    count: int
    slips: tuple[int, ...]  # rows, counted from 0

    def as_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    def summary(self) -> str:
        def spaced(metres: Array) -> str:
            return " ".join(f"{1e3 * value:.3f}" for value in metres)

        lines = [
            f"Tip, in the tracked body: {spaced(self.tip)} mm (sigma {spaced(self.tip_sigma)})",
            f"Divot, in the tracker's frame: {spaced(self.divot)} mm",
            f"Residual: {shown(self.residual, 'm')} RMS on each axis, from {self.count} poses.",
        ]
        if self.tip_sigma.max() > _ROUGH:
            lines.append("The tip is only roughly known. Swing the tool in a wider cone.")
        if self.slips:
            lines.append(f"Slips, given little or no weight: {row_listing(self.slips)}.")
        return "\n".join(lines)


def pivot(tracker_from_body: Array, *, robust: bool = True) -> Pivot:
    """The point of a body that stays still in (N, 4, 4) poses."""
    if len(tracker_from_body) < 4:
        raise SampleError(f"Too few poses to pivot on: {len(tracker_from_body)}. Record more.")
    if transforms.swings(tracker_from_body)[2] < _LEAST_SWING:
        raise SampleError("The tool turns too little, or about one axis only. Swing it in a cone.")
    _require_metres(tracker_from_body)
    cell = cell_from_dict(
        {
            "mechanism": BODY,
            "measurements": [{"type": "fixed_point"}],
            "loss": "robust" if robust else "squares",
        }
    )
    samples = Samples(_JOINTS, joints_of_poses(tracker_from_body))
    result = fit(cell, samples)
    model, slips = result.model, tuple(outlier.row for outlier in result.outliers)
    tip, divot = model.values[TOOL][:3], model.values[-3:]
    poses = np.delete(tracker_from_body, slips, axis=0)
    misses = transforms.apply(poses, tip[None])[:, 0] - divot
    residual = float(np.sqrt(np.mean(misses**2)))
    motion = float(np.std(tracker_from_body[:, :3, 3], axis=0).max())
    turn_noise = _most_turn_noise(poses, tip, misses)
    allowed = (0.4 if turn_noise < _MOST_TURN_NOISE else 0.2) * motion
    if not result.converged or residual > max(allowed, 1e-3):
        raise SampleError(
            f"No point of the tool stays still: the best moves by {shown(residual, 'm')}. "
            "Keep the tip in its divot."
        )
    sigma = np.hypot(
        model.sigmas[TOOL][:3], _shortening(poses, tip, min(turn_noise, _MOST_TURN_NOISE))
    )
    return Pivot(tip, sigma, divot, residual, len(samples), slips)


def _require_metres(poses: Array) -> None:
    one_group = Samples((), np.empty((len(poses), 0)))
    tip = offset_of_least_scatter(one_group, np.arange(len(poses)), poses)
    length, distance = np.linalg.norm(tip), np.median(np.linalg.norm(poses[:, :3, 3], axis=1))
    if length > _LONGEST_TOOL or distance > _FARTHEST:
        raise SampleError(
            f"The lengths seem to be in millimetres: in metres, the tool would be {length:.0f} m "
            f"long and {distance:.0f} m away. Give `--length-unit mm`; for streams, set "
            "`length_scale: 0.001`."
        )


def _most_turn_noise(poses: Array, tip: Array, misses: Array) -> float:
    """One sigma of the rotations, if they alone cause the misses across the tool."""
    length = float(np.linalg.norm(tip)) + 1e-9
    across = np.cross(misses, poses[:, :3, :3] @ tip / length)
    return float(np.sqrt(np.sum(across**2) / (2 * len(poses)))) / length


def _shortening(poses: Array, tip: Array, turn_noise: float) -> Array:
    """(3,): noisy rotations pull a fitted tip towards the body, and more poses do not help."""
    mean = poses[:, :3, :3].mean(axis=0)
    steady = mean.T @ mean
    return turn_noise**2 * np.linalg.solve(np.eye(3) - steady, tip + steady @ tip)
