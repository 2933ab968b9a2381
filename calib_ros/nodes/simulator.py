"""The simulator node: a robot with hidden errors under a noisy tracker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from trajectory_msgs.msg import JointTrajectory

from calib_ros.arrays import Array
from calib_ros.errors import CalibError
from calib_ros.formats.calibration_file import format_calibration
from calib_ros.nodes import messages
from calib_ros.nodes.options import CellOptions, declare_options
from calib_ros.nodes.running import run_node
from calib_ros.nodes.set_up import SetUp
from calib_ros.options import option
from calib_ros.simulation.motion import Motion
from calib_ros.simulation.simulated_cell import SimulatedCell


@dataclass(frozen=True, kw_only=True)
class SimulatorOptions(CellOptions):
    seed: int = option(0, "Picks the hidden errors and the noise.")
    error_scale: float = option(1.0, "The size of the hidden errors, in the cell's tolerances.")
    position_noise: float = option(5e-5, "The tracker's noise on each axis, in metres.")
    rotation_noise: float = option(2e-4, "The tracker's noise about each axis, in radians.")
    rate: float = option(100.0, "Messages a second on each stream.", positive=True)
    world_frame: str = option("tracker", "The frame that the tracker's poses name.")


class SimulatorNode(Node):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("simulator", **node_options)
        self._options = declare_options(self, SimulatorOptions)
        self._joint_states = self.create_publisher(JointState, "joint_states", 10)
        self._tracker = self.create_publisher(PoseStamped, "tracker/pose", 10)
        self._true_pose = self.create_publisher(PoseStamped, "~/true_pose", 10)
        self._truth = self.create_publisher(String, "~/truth", messages.LATCHED)
        self._joints, self._pose = np.empty(0), np.eye(4)
        self._set_up = SetUp(self, self._start)

    def _start(self) -> bool:
        options = self._options
        self._simulated = SimulatedCell(
            options.load_cell(),
            seed=options.seed,
            position_noise=options.position_noise,
            rotation_noise=options.rotation_noise,
            error_scale=options.error_scale,
        )
        self._motion = Motion(self._simulated.cell.joint_names, self._simulated.random_joints(1)[0])
        self._truth.publish(String(data=format_calibration(self._simulated.truth_as_calibration())))
        self.create_subscription(JointTrajectory, "joint_trajectory", self._command, 10)
        self.create_timer(1 / options.rate, self._publish)
        return True

    def _command(self, trajectory: JointTrajectory) -> None:
        now = messages.now(self)
        offsets = np.array([messages.seconds(point.time_from_start) for point in trajectory.points])
        try:
            positions = [point.positions for point in trajectory.points]
            points = self._motion.way_points(now, trajectory.joint_names, positions)
            if len(points):
                self._simulated.truth.poses(points)  # refuses those that it cannot reach
            self._motion.follow(now, messages.seconds(trajectory.header.stamp), offsets, points)
        except CalibError as error:
            self.get_logger().error(f"The trajectory is ignored. {error}")

    def _publish(self) -> None:
        now = self.get_clock().now().to_msg()
        joints = self._motion.at(messages.seconds(now))
        names = list(self._simulated.cell.joint_names)
        self._joint_states.publish(
            JointState(header=Header(stamp=now), name=names, position=joints.tolist())
        )
        pose = self._pose_at(joints)
        if np.isfinite(pose).all():
            header = Header(stamp=now, frame_id=self._options.world_frame)
            [seen] = self._simulated.tracked(pose[None])
            self._tracker.publish(PoseStamped(header=header, pose=messages.pose_message(seen)))
            if self._true_pose.get_subscription_count():
                self._true_pose.publish(
                    PoseStamped(header=header, pose=messages.pose_message(pose))
                )

    def _pose_at(self, joints: Array) -> Array:
        if not np.array_equal(joints, self._joints):
            truth = self._simulated.truth
            [self._pose] = truth.cell.robot.tool_poses(truth.values, truth.rows(joints[None]))
            self._joints = joints
        return self._pose


def main() -> int:
    return run_node(SimulatorNode)
