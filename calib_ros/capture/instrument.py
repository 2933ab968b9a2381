"""An instrument's stream: which readings are valid, and their mean at rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.arrays import Array
from calib_ros.capture.limits import RestLimits
from calib_ros.errors import CaptureError
from calib_ros.geometry import rotations
from calib_ros.samples import POSE_COLUMNS
from calib_ros.units import shown


@dataclass(frozen=True)
class Instrument:
    """A tracker of the tool's position, or of its pose."""

    topic: str
    columns: tuple[str, ...]

    @property
    def has_rotation(self) -> bool:
        return self.columns == POSE_COLUMNS

    def fault(self, values: Sequence[float]) -> str | None:
        """Why a reading is no measurement. Drivers mark a hidden body in these ways."""
        if not math.isfinite(sum(values)):
            return "NaN"
        if not any(values[:3]):
            return "all zero"
        if self.has_rotation and abs(math.hypot(*values[3:]) - 1) > 0.02:
            return "no unit quaternion"
        return None

    def average(self, readings: Array, limits: RestLimits) -> dict[str, float]:
        """The mean of (n, columns) readings and their scatter, as columns of a sample."""
        mean = readings[:, :3].mean(axis=0)
        scatter = {"position": self._scatter(readings[:, :3] - mean, "position", "m", limits)}
        if self.has_rotation:
            matrices = rotations.from_quaternion(readings[:, 3:])
            middle = rotations.nearest_rotation(matrices.sum(axis=0))
            turns = rotations.to_rotation_vector(matrices @ middle.T)
            scatter["rotation"] = self._scatter(turns, "rotation", "rad", limits)
            mean = np.concatenate([mean, rotations.to_quaternion(middle)])
        return {
            **dict(zip(self.columns, mean.tolist(), strict=True)),
            **{f"scatter.{quantity}": size for quantity, size in scatter.items()},
        }

    def _scatter(self, deviations: Array, quantity: str, unit: str, limits: RestLimits) -> float:
        size = float(np.sqrt(np.mean(np.sum(deviations**2, axis=1))))
        limit = getattr(limits, f"{quantity}_tolerance")
        if size > limit:
            raise CaptureError(
                f"The {quantity} on {self.topic} scatters by {shown(size, unit)}. Let the tool "
                f"rest, or raise `{quantity}_tolerance` ({shown(limit, unit)})."
            )
        return size
