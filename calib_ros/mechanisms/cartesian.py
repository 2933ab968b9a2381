"""A robot whose controller reports the pose itself."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from calib_ros.arrays import Array
from calib_ros.geometry import transforms
from calib_ros.mechanisms.axis import Axis
from calib_ros.mechanisms.mechanism import COMMON_KEYS, Kinematics, Mechanism, uniform_within
from calib_ros.settings import Section
from calib_ros.urdf.builder import UrdfBuilder

_AXES = [Axis(direction, slides) for slides in (True, False) for direction in np.eye(3)]
_TYPICAL_TRAVEL = np.array([0.1, 0.1, 0.1, 0.3, 0.3, 0.3])
# URDF demands limits. These stand in where the cell file gives none.
_OPEN_LIMITS = np.outer([100, 100, 100, 2 * np.pi, 2 * np.pi, 2 * np.pi], [-1, 1])


class Cartesian(Mechanism):
    """The pose is Trans(x, y, z) Rx Ry Rz. The geometry is the controller's: no parameters."""

    parameters = ()

    def __init__(
        self,
        joint_names: Sequence[str],
        *,
        limits: Array | None = None,
        base_link: str = "base_link",
        tip_link: str = "platform",
    ) -> None:
        self.joint_names, self._limits = tuple(joint_names), limits
        self.base_link, self.tip_link = base_link, tip_link

    @classmethod
    def from_settings(cls, settings: Section) -> Cartesian:
        settings.allow(*COMMON_KEYS, "joints", "joint_limits")
        return cls(
            settings.texts("joints", 6),
            limits=settings.ranges("joint_limits", 6),
            base_link=settings.text("base", "base_link"),
            tip_link=settings.text("tip", "platform"),
        )

    def poses(self, values: Array, joints: Array) -> Array:
        return _frames(joints)[-1]

    def kinematics(self, values: Array, joints: Array) -> Kinematics:
        frames = _frames(joints)
        twists = [transforms.adjoint(f) @ axis.twist for f, axis in zip(frames, _AXES, strict=True)]
        return Kinematics(frames[-1], np.empty((len(joints), 6, 0)), np.stack(twists, axis=-1))

    def random_joints(
        self, generator: np.random.Generator, count: int, near: Array | None = None
    ) -> Array:
        if self._limits is not None:
            return uniform_within(self._limits, generator, count)
        offsets = generator.uniform(-_TYPICAL_TRAVEL, _TYPICAL_TRAVEL, size=(count, 6))
        return offsets if near is None else near + offsets

    def urdf(self, values: Array) -> str:
        builder = UrdfBuilder("cartesian", self.base_link)
        links = [self.base_link, *(f"{name}_link" for name in self.joint_names[:5]), self.tip_link]
        limits = _OPEN_LIMITS if self._limits is None else self._limits
        for i, (name, axis) in enumerate(zip(self.joint_names, _AXES, strict=True)):
            kind = "prismatic" if axis.slides else "revolute"
            builder.add_axis(name, kind, links[i], links[i + 1], axis.direction, limits[i])
        return builder.text()


def _frames(joints: Array) -> list[Array]:
    motions = [axis.motions(travel) for axis, travel in zip(_AXES, joints.T, strict=True)]
    return list(accumulate(motions, np.matmul))
