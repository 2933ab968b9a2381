"""The services for motion planners. Each answers by the applied calibration, or not at all."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovariance
from rclpy.node import Node

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError, UnreachableError
from calib_ros.capture.decoding import numbers
from calib_ros.estimation.model import Model
from calib_ros.geometry import rotations, transforms
from calib_ros.msg import JointPoints
from calib_ros.nodes.motion.trajectories import begins_at_once, compensate_trajectory, points_of
from calib_ros.nodes.requests.joint_points import Points, refusal_messages
from calib_ros.nodes.support import messages
from calib_ros.nodes.support.serving import serve
from calib_ros.planning import reaching
from calib_ros.planning.path_compensation import compensate_path
from calib_ros.srv import Compensate, CompensatePath, ComputePose, InverseKinematics


@dataclass(frozen=True)
class Applied:
    name: str
    model: Model
    world_frame: str


class PlannerServices:
    """`applied` gives the calibration in force, or raises."""

    def __init__(
        self, node: Node, applied: Callable[[], Applied], largest_correction: float
    ) -> None:
        self._applied, self.largest_correction = applied, largest_correction
        serve(node, ComputePose, "~/compute_pose", self._compute_pose)
        serve(node, Compensate, "~/compensate", self._compensate)
        serve(node, CompensatePath, "~/compensate_path", self._compensate_path)
        serve(node, InverseKinematics, "~/inverse_kinematics", self._inverse_kinematics)

    def _model(self, response: Any) -> Model:
        applied = self._applied()
        response.calibration = applied.name
        return applied.model

    def _compute_pose(self, request: ComputePose.Request, response: ComputePose.Response) -> None:
        model = self._model(response)
        samples = Points.of(model.cell.joint_names, request.joints).samples
        response.frame_id = self._applied().world_frame
        outside = np.flatnonzero(~model.cell.robot.mechanism.joints.allow(samples.joints)).tolist()
        refusals = dict.fromkeys(outside, reaching.OUT_OF_LIMITS)
        try:
            prediction = model.predict(samples)
        except UnreachableError as error:
            refusals |= dict.fromkeys(error.rows, reaching.UNREACHABLE)
        _served(
            reaching.Reached(samples.joints, np.empty(0), dict(sorted(refusals.items()))), response
        )
        poses = messages.pose_messages(prediction.world_from_tool)
        response.poses = [
            PoseWithCovariance(pose=pose, covariance=covariance.ravel())
            for pose, covariance in zip(poses, prediction.covariance, strict=True)
        ]

    def _compensate(self, request: Compensate.Request, response: Compensate.Response) -> None:
        model, trajectory = self._model(response), request.trajectory
        if bool(trajectory.points) == bool(request.joints.positions):
            raise SampleError("Fill either `joints` or `trajectory`.")
        if trajectory.points:
            points = points_of(model.cell.joint_names, trajectory)
            planned = points.samples.with_directions(
                reaching.directions_along(points.samples.joints)
            )
        else:
            points = Points.of(model.cell.joint_names, request.joints)
            planned = points.samples
        reached = reaching.compensate(model, planned, largest_correction=self.largest_correction)
        values = points.replaced(_served(reached, response))
        response.remaining_error = float(reached.errors[:, 0].max())
        if trajectory.points:
            for point, row in zip(trajectory.points, values.tolist(), strict=True):
                point.positions[:] = array("d", row)
            response.trajectory = trajectory
        else:
            response.joints = JointPoints(
                names=points.names,
                positions=values.ravel().tolist(),
                directions=request.joints.directions,
            )

    def _compensate_path(
        self, request: CompensatePath.Request, response: CompensatePath.Response
    ) -> None:
        model, trajectory = self._model(response), request.trajectory
        names, start = model.cell.joint_names, None
        if bool(trajectory.points) == bool(request.joints.positions):
            raise SampleError("Fill either `joints` or `trajectory`.")
        if begins_at_once(trajectory):
            start = points_of(names, trajectory).samples.joints[0]
            if request.start.positions:
                start = Points.of(names, request.start).samples.joints[0]
        if trajectory.points:
            path, response.trajectory = compensate_trajectory(model, trajectory, start), trajectory
        else:
            points = Points.of(names, request.joints)
            path = compensate_path(model, points.samples)
            response.joints = JointPoints(
                names=points.names,
                positions=points.replaced(path.joints).ravel().tolist(),
                directions=request.joints.directions,
            )
        response.remaining_errors, response.remaining_angles = path.errors.T.tolist()

    def _inverse_kinematics(
        self, request: InverseKinematics.Request, response: InverseKinematics.Response
    ) -> None:
        model = self._model(response)
        seeds = Points.of(model.cell.joint_names, request.seeds)
        rows = np.reshape([numbers(pose) for pose in request.poses], (-1, 7))
        if not len(rows) or len(seeds.values) not in (1, len(rows)):
            raise SampleError("Give one or more poses, with one seed for all or one for each.")
        if not np.isfinite(rows).all() or not rotations.are_unit(rows[:, 3:]).all():
            raise SampleError("Each pose needs finite numbers and a unit quaternion.")
        if not (request.position_tolerance > 0 and request.rotation_tolerance > 0):
            raise SampleError("The tolerances must be above zero.")
        reached = reaching.inverse_kinematics(
            model,
            transforms.from_xyz_quaternion(rows),
            seeds.samples[np.arange(len(rows)) % len(seeds.values)],
            position_tolerance=request.position_tolerance,
            rotation_tolerance=np.inf if request.position_only else request.rotation_tolerance,
        )
        values = seeds.replaced(_served(reached, response))
        response.joints = JointPoints(names=seeds.names, positions=values.ravel().tolist())


def _served(reached: reaching.Reached, response: Any) -> Array:
    response.refusals = refusal_messages(reached.refusals)
    return reached.require_all()
