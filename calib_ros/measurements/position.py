"""A tracker that reads the tool point's position."""

from typing import ClassVar

import numpy as np

from calib_ros.arrays import Array
from calib_ros.measurements.measurement import (
    COMMON_KEYS,
    Measurement,
    Observations,
    Residuals,
    Sightings,
)
from calib_ros.samples import POSITION_COLUMNS, Samples
from calib_ros.settings import Section


class Position(Measurement):
    quantities: ClassVar = {"position": "m"}
    columns = POSITION_COLUMNS
    sees_world = True
    sees_orientation = False

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS)
        super().__init__(settings)

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        channels = (self.channel("position", 3),)
        return [
            Observations(channels, _compare, rows[:, None], samples.readings(self.columns, rows))
        ]

    def sightings(self, samples: Samples, rows: Array) -> Sightings:
        return Sightings(rows, samples.readings(self.columns, rows))

    def read(self, world_from_tool: Array) -> Array:
        return world_from_tool[:, :3, 3]


def _compare(poses: Array, readings: Array, artefacts: Array) -> Residuals:
    d_poses = np.broadcast_to(np.eye(3, 6), (len(poses), 3, 6))
    return Residuals(poses[:, 0, :3, 3] - readings, d_poses)
