"""Three dial indicators on the tool, reading a level plane: the constraint on z, rx and ry."""

from typing import ClassVar

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples, named
from calib_ros.basics.settings import Section
from calib_ros.geometry import point_sets, rotations, transforms
from calib_ros.sensing.grouped import Grouped
from calib_ros.sensing.measurement import COMMON_KEYS, Channel, Residuals, Source
from calib_ros.sensing.scene import Scene

_COLUMNS = ("indicator_1", "indicator_2", "indicator_3")
_SIMULATED_DEVIATION = 2e-5  # how well the simulated operator nulls the indicators


class Indicators(Grouped):
    """`points` are their tips in the tool's frame. Each group has its own three zeros.

    A reading grows as its point rises along the world's z axis; with `sign: -1`, as it sinks.
    """

    quantities: ClassVar = {"height": "m"}
    sources = (Source("gauge", "gauge", _COLUMNS),)
    sees_tool_point = False
    least_rows = 2
    noun = "set"

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS, "points", "sign")
        super().__init__(settings)
        self.unknowns = {f"zero_{number}": "m" for number in (1, 2, 3)}
        self._points, self._sign = settings.array("points", (3, 3)), settings.number("sign", 1.0)
        if point_sets.are_collinear(self._points):
            raise settings.error("points", "lie on one line. Spread the indicators out.")
        if abs(self._sign) != 1:
            raise settings.error("sign", f"must be 1 or -1, but is {self._sign:g}.")

    def channels(self) -> tuple[Channel, ...]:
        return (self.channel("height", 3),)

    def compare(self, poses: Array, readings: Array, artefacts: Array) -> Residuals:
        heights, d_poses = self._heights(poses[:, 0])
        d_zeros = np.broadcast_to(-np.eye(3), (len(poses), 3, 3))
        return Residuals(heights - artefacts - self._sign * readings, d_poses, d_zeros)

    def start(self, group: str, poses: Array, readings: Array) -> Array:
        return np.median(self._heights(poses)[0] - self._sign * readings, axis=0)

    def simulate_group(self, scene: Scene, anchor: Array, count: int) -> Samples:
        deviations = scene.generator.normal(0, _SIMULATED_DEVIATION, (count, 3))
        wanted = self._heights(anchor[None])[0] + deviations

        def errors(poses: Array, rows: Array) -> tuple[Array, Array]:
            heights, d_poses = self._heights(poses)
            return heights - wanted[rows], d_poses

        readings = self._sign * deviations + scene.noise(count, 3)
        return scene.reach(count, errors).with_columns(named(_COLUMNS, readings))

    def _heights(self, poses: Array) -> tuple[Array, Array]:
        """(n, 3), and their (n, 3, 6) Jacobian."""
        arms = self._points @ rotations.transposed(poses[:, :3, :3])
        return poses[:, 2:3, 3] + arms[..., 2], transforms.point_jacobian(arms)[:, :, 2]
