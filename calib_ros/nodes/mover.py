"""Commanding a joint trajectory controller, within speed limits."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from builtin_interfaces.msg import Duration
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from calib_ros.arrays import Array
from calib_ros.errors import CaptureError, listing
from calib_ros.nodes import messages
from calib_ros.nodes.live_streams import LiveStreams
from calib_ros.nodes.waiting import Waiter
from calib_ros.options import option
from calib_ros.planning.tours import APPROACH, Move, smooth_move

_DISCOVERY = 3.0  # seconds
_BRAKING = 0.2  # seconds


@dataclass(frozen=True, kw_only=True)
class MotionLimits:
    linear_speed: float = option(0.05, "The fastest that a joint slides, in m/s.", positive=True)
    angular_speed: float = option(0.3, "The fastest that a joint turns, in rad/s.", positive=True)
    arrival_tolerance: float = option(
        5e-3, "How near a joint must come to its target, in metres or radians.", positive=True
    )
    arrival_timeout: float = option(5.0, "Seconds that a move may run late.", positive=True)


@dataclass(frozen=True)
class _UnderWay:
    streams: LiveStreams
    move: Move
    started: float  # seconds on the node's clock


class Mover:
    def __init__(self, node: Node, waiter: Waiter, limits: MotionLimits) -> None:
        self._node, self._waiter, self._limits = node, waiter, limits
        self._commands = node.create_publisher(JointTrajectory, "joint_trajectory", 10)
        self._moving: _UnderWay | None = None

    async def ready(self, streams: LiveStreams) -> Array:
        """The present joint values, once they arrive and a controller listens."""

        def fault() -> str:
            if not self._commands.get_subscription_count():
                return f"No controller listens on {self._commands.topic_name}. Check its name."
            return streams.fault(()) or streams.pairing.scale_doubts()

        if not await self._waiter.until(lambda: not fault(), _DISCOVERY):
            raise CaptureError(f"Nothing was moved. {fault()}")
        if streams.intake.cell.corrections.joints:
            raise CaptureError(
                "Nothing was moved. With `corrections.joints`, the controller's joints are not "
                "the model's. Fix the driver or the URDF, and remove that setting."
            )
        if streams.intake.settings.joint_units or streams.intake.settings.joint_pose_topic:
            raise CaptureError(
                "Nothing was moved. A run needs joint states in the units that the "
                "controller takes."
            )
        return streams.pairing.joints.latest()

    async def move(
        self, streams: LiveStreams, target: Array, share: float, is_cancelled: Callable[[], bool]
    ) -> None:
        limits, heard = self._limits, streams.pairing.joints
        scale = np.abs(heard.joints.scale)
        speeds = (
            share * np.where(heard.joints.slides, limits.linear_speed, limits.angular_speed) / scale
        )
        self._require_joints(streams)
        move = smooth_move(heard.latest(), target, speeds)
        self._moving = _UnderWay(streams, move, messages.now(self._node))
        self._send(heard.joints.names, move)
        due = self._moving.started + move.times[-1]
        # Simulated time may run slowly. The wall clock only ends a wait on one that has stopped.
        last_hope = time.monotonic() + 10 * (move.times[-1] + limits.arrival_timeout)

        def late_joints() -> list[str]:
            is_late = np.abs(heard.latest() - target) * scale > limits.arrival_tolerance
            return [name for name, late in zip(heard.joints.names, is_late, strict=True) if late]

        def has_arrived() -> bool:
            self._require_joints(streams)
            overdue = messages.now(self._node) - due
            if overdue > limits.arrival_timeout or time.monotonic() > last_hope:
                raise CaptureError(
                    f"The robot did not arrive: {listing(late_joints())}. Check its controller."
                )
            # The tolerance can exceed a back-off. A lagging joint then comes from the wrong side.
            is_close = np.abs(heard.latest() - target) < APPROACH * heard.joints.small_step / 3
            has_waited = is_close.all() or overdue > limits.arrival_timeout / 2
            return bool(overdue >= 0 and has_waited and not late_joints())

        await self._waiter.until(has_arrived, is_cancelled=is_cancelled)
        self._moving = None

    def stop(self) -> None:
        """End a move that is under way."""
        moving, self._moving = self._moving, None
        if moving is None:
            return
        heard = moving.streams.pairing.joints
        # A stale joint state would be a jump back, and ros2_control refuses an empty trajectory.
        if moving.streams.fault(()):
            hold = moving.move.at(messages.now(self._node) - moving.started)
        else:
            hold = heard.latest()
        self._send(heard.joints.names, Move(np.array([_BRAKING]), hold[None], 0 * hold[None]))

    def _require_joints(self, streams: LiveStreams) -> None:
        if fault := streams.fault(()):
            raise CaptureError(f"The run is stopped. {fault}")

    def _send(self, names: tuple[str, ...], move: Move) -> None:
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
        self._commands.publish(JointTrajectory(joint_names=list(names), points=points))
