"""A serial chain of single-axis motions, each linear in the parameters and the joint values."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import transforms
from calib_ros.kinematics.axis import Axis
from calib_ros.kinematics.mechanism import Kinematics, Mechanism
from calib_ros.urdf.builder import UrdfBuilder
from calib_ros.urdf.tree import Mimic


class AxisChain(Mechanism):
    """The travel along E `axes` is by_parameters (E, P) @ values + by_joints (E, J) @ joints."""

    def __init__(
        self, name: str, axes: Sequence[Axis], by_parameters: Array, by_joints: Array
    ) -> None:
        self._name, self._axes = name, axes
        self._by_parameters, self._by_joints = by_parameters, by_joints

    def poses(self, values: Array, joints: Array) -> Array:
        return self._frames(values, joints)[-1]

    def kinematics(self, values: Array, joints: Array) -> Kinematics:
        frames = self._frames(values, joints)
        twists = np.stack(
            [
                transforms.adjoint(f) @ axis.twist
                for f, axis in zip(frames, self._axes, strict=True)
            ],
            axis=-1,
        )
        return Kinematics(frames[-1], twists @ self._by_parameters, twists @ self._by_joints)

    def skeleton(self, values: Array, joints: Array) -> Array:
        origins = [frame[:, :3, 3] for frame in self._frames(values, joints)]
        places = np.stack([np.zeros((len(joints), 3)), *origins], axis=1)
        return np.stack([places[:, :-1], places[:, 1:]], axis=2)

    def urdf(self, values: Array) -> str:
        """Its joints are in metres and radians, whatever `joints.scale` is."""
        builder, parent, origin = UrdfBuilder(self._name, self.base_link), self.base_link, np.eye(4)
        made: list[int] = []
        offsets = self._by_parameters @ values
        for axis, offset, drive in zip(self._axes, offsets, self._by_joints, strict=True):
            origin = origin @ axis.motions(np.array([offset]))[0]
            if not drive.any():
                continue
            [joint] = np.flatnonzero(drive).tolist()
            name, mimic = self.joints.names[joint], None
            ratio = drive[joint] / self.joints.scale[joint]
            if joint in made:
                name, mimic = f"{name}_follower_{made.count(joint)}", Mimic(name, ratio)
            made.append(joint)
            limits = np.sort(self.joints.limits[joint] * drive[joint])
            kind = "prismatic" if axis.slides else "revolute"
            builder.add_axis(name, kind, parent, origin, axis.direction, limits, mimic)
            parent, origin = f"{name}_link", np.eye(4)
        builder.add_fixed(parent, self.tip_link, origin)
        return builder.text()

    def _frames(self, values: Array, joints: Array) -> list[Array]:
        travels = self._by_parameters @ values + joints @ self._by_joints.T
        motions = (axis.motions(t) for axis, t in zip(self._axes, travels.T, strict=True))
        return list(accumulate(motions, np.matmul))
