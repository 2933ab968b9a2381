"""Trajectory messages as arrays, and the action of a trajectory controller."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError
from calib_ros.capture.decoding import seconds
from calib_ros.estimation.model import Model
from calib_ros.nodes.requests.joint_points import Points
from calib_ros.planning.path_compensation import (
    CompensatedPath,
    compensate_path,
    rates_of_correction,
)
from calib_ros.planning.tours import Move

try:
    from control_msgs.action import FollowJointTrajectory
except ImportError:  # the controller's topic needs no more than trajectory_msgs
    FollowJointTrajectory = None

ACTION, TOPIC = "follow_joint_trajectory", "joint_trajectory"


def trajectory_message(names: Sequence[str], move: Move) -> JointTrajectory:
    points = [
        JointTrajectoryPoint(
            positions=positions,
            velocities=velocities,
            time_from_start=Duration(sec=math.floor(at), nanosec=int(1e9 * (at % 1))),
        )
        for at, positions, velocities in zip(
            move.times.tolist(), move.positions.tolist(), move.velocities.tolist(), strict=True
        )
    ]
    return JointTrajectory(joint_names=list(names), points=points)


def times_of(trajectory: JointTrajectory) -> Array:
    return np.array([seconds(point.time_from_start) for point in trajectory.points])


def points_of(joint_names: Sequence[str], trajectory: JointTrajectory) -> Points:
    rows = [point.positions for point in trajectory.points]
    for index, row in enumerate(rows):
        if len(row) != len(trajectory.joint_names):
            raise SampleError(
                f"Point {index} has {len(row)} positions for {len(trajectory.joint_names)} "
                "joint names."
            )
    return Points.read(joint_names, trajectory.joint_names, np.frombuffer(b"".join(rows)))


def begins_at_once(trajectory: JointTrajectory) -> bool:
    """Whether its first point is the robot's present state, and not a place to go to."""
    return len(trajectory.points) > 1 and not seconds(trajectory.points[0].time_from_start)


def compensate_trajectory(
    model: Model, trajectory: JointTrajectory, start: Array | None
) -> CompensatedPath:
    """Corrects it in place. With (J,) `start`, its first point becomes that."""
    points, times = points_of(model.cell.joint_names, trajectory), times_of(trajectory)
    is_timed = bool((np.diff(times) > 0).all())
    path = compensate_path(model, points.samples, start=start, times=times if is_timed else None)
    corrections = points.replaced(path.joints) - points.values
    at_rest = np.array([not any(point.velocities) for point in trajectory.points])
    rates = rates_of_correction(corrections, times, at_rest)
    for index, (point, row) in enumerate(
        zip(trajectory.points, points.replaced(path.joints), strict=True)
    ):
        point.positions[:] = array("d", row)
        for values, added in zip((point.velocities, point.accelerations), rates, strict=True):
            if len(values) == len(row):
                values[:] = array("d", added[index] + values)
    return path


def fault_of(result: Any) -> str:
    """A controller's result, in words."""
    codes = (
        "INVALID_GOAL",
        "INVALID_JOINTS",
        "OLD_HEADER_TIMESTAMP",
        "PATH_TOLERANCE_VIOLATED",
        "GOAL_TOLERANCE_VIOLATED",
    )

    name = next((c for c in codes if getattr(result, c) == result.error_code), result.error_code)
    return f"{name or 'no reason given'}: {result.error_string}".removesuffix(": ")
