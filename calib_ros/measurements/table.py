"""An XY table that follows a probe across a plane."""

from typing import ClassVar

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples, named
from calib_ros.basics.settings import Section
from calib_ros.measurements.plane import reach_plane
from calib_ros.measurements.position import compare_points
from calib_ros.sensing.measurement import (
    COMMON_KEYS,
    Measurement,
    Observations,
    Sightings,
    Source,
)
from calib_ros.sensing.scene import Scene


class Table(Measurement):
    """The probe touches a plane at `height`, and the table moves until a mark lies under it.

    The table's offsets are then the probe's x and y. The world is the table's frame. Without a
    `height`, each sample gives its own.
    """

    quantities: ClassVar = {"position": "m"}
    sees_world = True

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS, "height")
        super().__init__(settings)
        self._height = settings.number("height") if "height" in settings else None
        axes = "xyz" if self._height is None else "xy"
        self.sources = (Source("gauge", "gauge", tuple(f"table_{axis}" for axis in axes)),)

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        points = self.sightings(samples, rows).positions
        return [Observations((self.channel("position", 3),), compare_points, rows[:, None], points)]

    def sightings(self, samples: Samples, rows: Array) -> Sightings:
        points = samples.readings(self.columns, rows)
        if self._height is not None:
            points = np.column_stack([points, np.full(len(rows), self._height)])
        return Sightings(rows, points)

    def simulate(self, scene: Scene, count: int) -> Samples:
        if self._height is None:
            samples = scene.anywhere(count)
        else:
            samples = reach_plane(scene, np.eye(3)[2], self._height + scene.noise(count))
        points = scene.poses(samples)[:, : len(self.columns), 3]
        return samples.with_columns(named(self.columns, points + scene.noise(*points.shape)))
