"""The simulated cell in time: what each of its streams shows at a given moment."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError
from calib_ros.basics.samples import Samples
from calib_ros.measurements.camera import Camera
from calib_ros.planning.tours import short_tour
from calib_ros.sensing.measurement import Source
from calib_ros.sensing.tracked import Tracked
from calib_ros.simulation.motion import Motion
from calib_ros.simulation.simulated_cell import SimulatedCell
from calib_ros.vision.rendering import Renderer

_SPECKLE = 4  # grey levels each way
_TRACKER_BESIDE_REFERENCE = np.array(
    [[0, -1, 0, 0.5], [1, 0, 0, -1.0], [0, 0, 1, 2.0], [0, 0, 0, 1]]
)


@dataclass(frozen=True, eq=False)
class Moment:
    joints: dict[str, float]  # with those of any sensors
    pose: Array  # (4, 4), the true `world_from_tool` that the tracker sees; NaN if there is none
    readings: dict[Source, list[float]]
    has_touched: bool  # it has just arrived at a station


class LiveRobot:
    """A robot cannot find an artefact by itself, so `stations` lists samples to drive it to.

    The gauge reads what the nearest station has.
    """

    def __init__(self, simulated: SimulatedCell, *, stations: int, latency: float) -> None:
        self.simulated, self._latency = simulated, latency
        cell = simulated.cell
        if cell.corrections.changes_values:
            raise CellError("The simulated streams have no mistakes. Remove `corrections`.")
        self.trackers = [each for each in cell.measurements if isinstance(each, Tracked)]
        self._step = cell.robot.mechanism.joints.small_step
        samples = simulated.samples(stations)
        self.stations: Samples = samples[short_tour(samples.joints / self._step)]
        start = simulated.samples(1).joints if cell.cameras else simulated.random_joints(1)
        self.motion = Motion(cell.joint_names, start[0])
        self._seen_joints, self._pose = np.full(len(self._step), np.nan), np.eye(4)
        self._directions = np.zeros(len(self._step))
        self._was_at_station = False
        self._views: dict[str, tuple[Renderer, Any, Array | None]] = {}
        self._speckle = np.random.default_rng(0)

    def at(self, time: float) -> Moment:
        joints, pose = self.motion.at(time), self.seen_pose(time)
        readings: dict[Source, list[float]] = {}
        for tracker in self.trackers if np.isfinite(pose).all() else ():
            if tracker.sources[0].kind == "image":
                continue
            stand = None if tracker.reference is None else _TRACKER_BESIDE_REFERENCE[None]
            columns = tracker.read(pose[None], self.simulated, stand)
            readings |= {
                s: [float(columns[name][0]) for name in s.columns] for s in tracker.sources
            }
        distances = np.abs((self.stations.joints - joints) / self._step).max(axis=1)
        nearest, is_at_station = int(np.argmin(distances)), bool(distances.min() < 1e-9)
        name = self.stations.label("measurement")[nearest]
        measurement = next(m for m in self.simulated.cell.own_measurements if name in ("", m.name))
        for source in (each for each in measurement.sources if each.kind == "gauge"):
            readings[source] = np.nan_to_num(
                [self.stations.column(n)[nearest] for n in source.columns]
            ).tolist()
        has_touched, self._was_at_station = (
            is_at_station and not self._was_at_station,
            is_at_station,
        )
        values = dict(zip(self.stations.joint_names, joints.tolist(), strict=True))
        for rider in (
            each for each in self.simulated.cell.measurements if each.rides_along and each.columns
        ):
            sample = self.simulated.truth.rows(joints[None]).with_directions(self._directions[None])
            sensed = rider.with_readings(self.simulated, sample).columns
            values |= {name: float(sensed[name][0]) for name in rider.columns}
        return Moment(values, pose, readings, has_touched)

    def image(self, camera: Camera, world_from_tool: Array) -> Array:
        """(h, w) grey levels, with noise."""
        values = self.simulated.true_values
        lens, size = camera.fitted(values)
        renderer, pose, clean = self._views.get(camera.name) or (
            Renderer(camera.target, lens),
            None,
            None,
        )
        if clean is None or np.any(pose != world_from_tool):
            [seen] = camera.camera_from_target(world_from_tool[None], values)
            clean = renderer.image(seen, size)
            self._views[camera.name] = renderer, world_from_tool, clean
        noise = self._speckle.integers(-_SPECKLE, _SPECKLE + 1, clean.shape, dtype=np.int8)
        return (clean + noise + 0.5).astype(np.uint8)

    def seen_pose(self, time: float) -> Array:
        joints = self.motion.at(time - self._latency)
        if not np.array_equal(joints, self._seen_joints):
            moves = np.nan_to_num(joints - self._seen_joints)
            self._directions = np.where(
                np.abs(moves) > 1e-9 * self._step, np.sign(moves), self._directions
            )
            truth = self.simulated.truth
            sample = truth.rows(joints[None]).with_directions(self._directions[None])
            [self._pose], self._seen_joints = (
                truth.cell.robot.tool_poses(truth.values, sample),
                joints,
            )
        return self._pose
