"""A robot whose controller reports the pose itself."""

from __future__ import annotations

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.settings import Section
from calib_ros.geometry import rotations
from calib_ros.kinematics.axis import SHIFTS, TURNS
from calib_ros.kinematics.axis_chain import AxisChain
from calib_ros.kinematics.joints import Joints
from calib_ros.kinematics.mechanism import COMMON_KEYS

_TYPICAL_TRAVEL = np.array([0.1, 0.1, 0.1, 0.3, 0.3, 0.3])


class Cartesian(AxisChain):
    """The pose is Trans(x, y, z) Rx Ry Rz. The geometry is the controller's: no parameters."""

    parameters = ()

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS, "joints", "joint_limits")
        super().__init__("cartesian", (*SHIFTS, *TURNS), np.empty((6, 0)), np.eye(6))
        self.name_links(settings)
        limits = settings.ranges("joint_limits", 6)
        self.joints = Joints.of(
            settings.texts("joints", 6), [True] * 3 + [False] * 3, limits=limits
        )

    def random_joints(
        self, generator: np.random.Generator, count: int, near: Array | None = None
    ) -> Array:
        if self.joints.are_limited:
            return super().random_joints(generator, count)
        offsets = generator.uniform(-_TYPICAL_TRAVEL, _TYPICAL_TRAVEL, size=(count, 6))
        return offsets if near is None else near + offsets


def joints_of_poses(poses: Array) -> Array:
    """(N, 4, 4) to the (N, 6) joint values of a `Cartesian` mechanism."""
    angles = -rotations.to_rpy(rotations.transposed(poses[:, :3, :3]))
    return np.hstack([poses[:, :3, 3], angles])
