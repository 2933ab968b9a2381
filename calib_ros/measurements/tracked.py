"""What the measurements by a tracker share: the optional reference body."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from calib_ros.arrays import Array
from calib_ros.geometry import transforms
from calib_ros.measurements.bodies import MarkerBody, PoseBody, body
from calib_ros.measurements.measurement import COMMON_KEYS, Measurement, Source
from calib_ros.measurements.scene import Scene
from calib_ros.samples import Samples
from calib_ros.settings import Section

TRACKED_KEYS = (*COMMON_KEYS, "reference")
_TRACKER_MOVES = np.repeat([0.3, 0.3], 3)  # between simulated samples, in metres and radians


class Tracked(Measurement):
    """With a `reference`, that body is the world, and the tracker may move between samples."""

    sees_world = True

    def __init__(self, settings: Section, tool: Source) -> None:
        super().__init__(settings)
        self.reference: PoseBody | MarkerBody | None = None
        if "reference" in settings and isinstance(settings.raw("reference"), dict):
            section = settings.section("reference")
            section.allow("markers")
            self.reference = body("reference", section)
        elif settings.flag("reference"):
            self.reference = PoseBody("reference")
        self.sources = (tool,) if self.reference is None else (tool, self.reference.source)
        if len(set(self.columns)) < len(self.columns):
            raise settings.error("reference", "shares a marker's name with the tool. Rename one.")

    @abstractmethod
    def read_tool(self, tracker_from_tool: Array, scene: Scene) -> dict[str, Array]:
        """The tool's columns, with noise, for (N, 4, 4) poses."""

    def read(
        self, world_from_tool: Array, scene: Scene, tracker_from_world: Array | None = None
    ) -> dict[str, Array]:
        """Every column, with noise. Without `tracker_from_world` the tracker is at the origin."""
        if tracker_from_world is None:
            tracker_from_world = np.broadcast_to(np.eye(4), world_from_tool.shape)
        columns = self.read_tool(tracker_from_world @ world_from_tool, scene)
        if self.reference is not None:
            columns |= self.reference.read(tracker_from_world, scene)
        return columns

    def simulate(self, scene: Scene, count: int) -> Samples:
        samples, stands = scene.anywhere(count), None
        if self.reference is not None:
            stands = transforms.displaced(
                np.eye(4), scene.generator.normal(0, _TRACKER_MOVES, (count, 6))
            )
        return samples.with_columns(self.read(scene.poses(samples), scene, stands))

    def warnings(self, samples: Samples, rows: Array) -> list[str]:
        return [] if self.reference is None else self.reference.layout_faults(samples, rows)

    def world_from_tracker(self, samples: Samples, rows: Array) -> Array:
        """(M, 4, 4), or (4, 4) for all."""
        if self.reference is None:
            return np.eye(4)
        return transforms.inverse(self.reference.poses(samples, rows))
