"""A tracker that reads the tool's position and orientation."""

from typing import ClassVar

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import SampleError, row_listing
from calib_ros.geometry import rotations, transforms
from calib_ros.measurements.measurement import (
    COMMON_KEYS,
    Measurement,
    Observations,
    Residuals,
    Sightings,
)
from calib_ros.samples import POSE_COLUMNS, Samples
from calib_ros.settings import Section


class Pose(Measurement):
    quantities: ClassVar = {"position": "m", "rotation": "rad"}
    columns = POSE_COLUMNS
    sees_world = True
    sees_orientation = True

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS)
        super().__init__(settings)

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        channels = (self.channel("position", 3), self.channel("rotation", 3))
        readings = self._measured(samples, rows).reshape(-1, 16)
        return [Observations(channels, _compare, rows[:, None], readings)]

    def sightings(self, samples: Samples, rows: Array) -> Sightings:
        poses = self._measured(samples, rows)
        return Sightings(rows, poses[:, :3, 3], poses[:, :3, :3])

    def read(self, world_from_tool: Array) -> Array:
        return transforms.to_xyz_quaternion(world_from_tool)

    def _measured(self, samples: Samples, rows: Array) -> Array:
        readings = samples.readings(self.columns, rows)
        not_unit = np.abs(np.linalg.norm(readings[:, 3:], axis=1) - 1) > 0.02
        if not_unit.any():
            raise SampleError(
                f"qx, qy, qz, qw is no unit quaternion in {row_listing(rows[not_unit])}. "
                "Check those columns, or remove samples where the tracker saw nothing."
            )
        return transforms.from_xyz_quaternion(readings)


def _compare(poses: Array, readings: Array, artefacts: Array) -> Residuals:
    values = transforms.difference(poses[:, 0], readings.reshape(-1, 4, 4))
    d_poses = np.zeros((len(poses), 6, 6))
    d_poses[:, :3, :3] = np.eye(3)
    d_poses[:, 3:, 3:] = rotations.inverse_left_jacobian(values[:, 3:])
    return Residuals(values, d_poses)
