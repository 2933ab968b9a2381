"""A tracker that reads the tool point's position."""

from typing import ClassVar

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import POSITION_COLUMNS, Samples, named
from calib_ros.basics.settings import Section
from calib_ros.geometry import transforms
from calib_ros.sensing.measurement import Observations, Residuals, Sightings, Source
from calib_ros.sensing.scene import Scene
from calib_ros.sensing.tracked import TRACKED_KEYS, Tracked


class Position(Tracked):
    quantities: ClassVar = {"position": "m"}

    def __init__(self, settings: Section) -> None:
        settings.allow(*TRACKED_KEYS)
        super().__init__(settings, Source("tracker/pose", "position", POSITION_COLUMNS))

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        positions = self.sightings(samples, rows).positions
        channels, compare = (self.channel("position", 3),), self.in_own_view(compare_points)
        levers = self.levers(positions)
        return [Observations(channels, compare, rows[:, None], positions, levers=levers)]

    def sightings(self, samples: Samples, rows: Array) -> Sightings:
        seen = samples.readings(POSITION_COLUMNS, rows)[:, None]
        points = transforms.apply(self.world_from_tracker(samples, rows), seen)[:, 0]
        return Sightings(rows, points, from_tool=self.from_tool)

    def read_tool(self, tracker_from_tool: Array, scene: Scene) -> dict[str, Array]:
        points = tracker_from_tool[:, :3, 3]
        return named(POSITION_COLUMNS, points + scene.noise(*points.shape))


def compare_points(poses: Array, readings: Array, artefacts: Array) -> Residuals:
    """The tool point against (M, 3) points."""
    d_poses = np.broadcast_to(np.eye(3, 6), (len(poses), 3, 6))
    return Residuals(poses[:, 0, :3, 3] - readings, d_poses)
