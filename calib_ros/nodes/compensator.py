"""The compensator node: the real robot, made to look like the nominal one to a motion planner."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient, ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from calib_ros.analysis.calibration import Calibration
from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CalibError, CellError
from calib_ros.basics.options import option
from calib_ros.basics.units import shown
from calib_ros.capture.connections import Connections
from calib_ros.estimation.model import Model
from calib_ros.nodes.inputs.applied_follower import AppliedFollower
from calib_ros.nodes.inputs.subscriptions import full_name
from calib_ros.nodes.motion.controller import SentGoal
from calib_ros.nodes.motion.trajectories import (
    ACTION,
    TOPIC,
    FollowJointTrajectory,
    begins_at_once,
    compensate_trajectory,
    points_of,
)
from calib_ros.nodes.outputs.nominal_states import NominalStates
from calib_ros.nodes.support import diagnostics
from calib_ros.nodes.support.options import CellOptions, declare_options
from calib_ros.nodes.support.running import run_node
from calib_ros.nodes.support.serving import explain
from calib_ros.nodes.support.set_up import SetUp
from calib_ros.nodes.support.waiting import Waiter


@dataclass(frozen=True, kw_only=True)
class CompensatorOptions(CellOptions):
    controller: str = option(
        "", "The real trajectory controller's name. Empty: that of the cell file or the topic."
    )
    output_rate: float = option(
        50.0, "The most messages a second on ~/joint_states.", positive=True
    )
    start_tolerance: float = option(
        0.05,
        "The furthest that a trajectory may start from ~/joint_states, in metres or radians.",
        positive=True,
        live=True,
    )
    timeout: float = option(
        3.0, "Seconds to wait for the controller's answer.", positive=True, live=True
    )


@dataclass
class _Passed:
    sent: SentGoal
    own: Any = None  # the planner's goal, once it is accepted


class CompensatorNode(Node):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("compensator", **node_options)
        if FollowJointTrajectory is None:
            raise CalibError("The compensator needs the ROS package control_msgs. Install it.")
        self._options = declare_options(self, CompensatorOptions, self._retune)
        self._waiter, self._group = Waiter(self), ReentrantCallbackGroup()
        self._name, self._last_goal, self._is_closing = "", "", False
        self._passed: dict[int, _Passed] = {}  # by the identity of the planner's request
        self._states = NominalStates(self, self._options.output_rate)
        self._applied = AppliedFollower(self, self._waiter, self._take)
        self._client = SetUp(self, self._connect)
        self._server = ActionServer(
            self,
            FollowJointTrajectory,
            f"~/{ACTION}",
            self._execute,
            goal_callback=self._pass_on,
            cancel_callback=self._cancel,
            callback_group=self._group,
        )
        diagnostics.publish_diagnostics(self, self._status)

    async def wind_down(self) -> None:
        self._is_closing = True
        for passed in self._passed.values():
            passed.sent.cancel()
        await self._waiter.until(lambda: not self._passed)

    def destroy_node(self) -> None:
        self._server.destroy()
        if self._client.made is not None:
            self._client.made.destroy()
        super().destroy_node()

    def _retune(self, options: CompensatorOptions) -> None:
        self._options = options

    def _take(self, name: str, calibration: Calibration) -> None:
        self._name, self._states.model = name, calibration.model

    def _connect(self) -> ActionClient:
        options = self._options
        name = options.controller or (
            options.cell and Connections.of(options.load_cell()).controller
        )
        name = name or full_name(self, TOPIC).removesuffix(TOPIC)
        self._action_name = full_name(self, f"{name.rstrip('/')}/{ACTION}")
        if self._action_name == full_name(self, f"~/{ACTION}"):
            raise CellError("The compensator's `controller` is itself. Name the real one.")
        return ActionClient(
            self, FollowJointTrajectory, self._action_name, callback_group=self._group
        )

    async def _pass_on(self, request: Any) -> GoalResponse:
        """The planner's goal is accepted only if the controller accepts it."""
        try:
            self._passed[id(request)] = await self._send(request)
        except Exception as error:
            self._last_goal = f"The last goal was rejected. {explain(self, error)}"
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    async def _send(self, request: Any) -> _Passed:
        client, timeout = self._client.require(), self._options.timeout
        patience = timeout + self._waiter.discovery_left
        if not await self._waiter.until(client.server_is_ready, patience):
            raise CalibError(f"{self._action_name} does not answer. Set `controller`.")
        await self._waiter.until(
            lambda: self._applied.is_up_to_date and not self._states.has_backlog(),
            timeout + self._waiter.discovery_left,
        )
        if self._applied.failure or not (self._name or self._applied.is_up_to_date):
            raise CalibError(f"The applied calibration is not at hand. {self._applied.failure}")
        if self._is_closing:
            raise CalibError("The compensator is ending.")
        self._last_goal = ""
        if (model := self._states.model) and set(model.cell.joint_names) & set(
            request.trajectory.joint_names
        ):
            path = compensate_trajectory(
                model, request.trajectory, self._start(model, request.trajectory)
            )
            self._last_goal = f"The last goal ends {shown(path.errors[-1, 0], 'm')} from its aim."

        def tell(message: Any) -> None:
            if passed.own is not None and passed.own.is_active:
                passed.own.publish_feedback(message.feedback)

        passed = _Passed(SentGoal(client, request, tell))
        if not await self._waiter.until(lambda: passed.sent.is_answered, timeout):
            passed.sent.cancel()
            raise CalibError(f"{self._action_name} did not answer in time.")
        if passed.sent.is_rejected:
            raise CalibError(f"{self._action_name} rejected it.")
        if self._is_closing:
            passed.sent.cancel()
        return passed

    def _start(self, model: Model, trajectory: JointTrajectory) -> Array | None:
        """Where the robot is, if the planner means to start there."""
        if not begins_at_once(trajectory) or (present := self._states.present()) is None:
            return None
        actual, nominal = present
        gaps = points_of(model.cell.joint_names, trajectory).samples.joints[0] - nominal
        is_near = (
            np.abs(gaps * model.cell.robot.mechanism.joints.scale) <= self._options.start_tolerance
        )
        return actual if is_near.all() else None

    def _cancel(self, goal: Any) -> CancelResponse:
        if (passed := self._passed.get(id(goal.request))) is not None:
            passed.sent.cancel()
        return CancelResponse.ACCEPT

    async def _execute(self, goal: Any) -> Any:
        passed, client = self._passed[id(goal.request)], self._client.require()
        passed.own = goal
        await self._waiter.until(
            lambda: passed.sent.outcome or not client.server_is_ready(), math.inf
        )
        del self._passed[id(goal.request)]
        outcome = passed.sent.outcome
        if outcome is None:
            goal.abort()
            result = FollowJointTrajectory.Result(error_string=f"{self._action_name} has gone.")
            result.error_code = result.INVALID_GOAL
            return result
        if outcome.status == GoalStatus.STATUS_SUCCEEDED:
            goal.succeed()
        elif outcome.status == GoalStatus.STATUS_CANCELED and goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return outcome.result

    def _status(self) -> diagnostics.Status:
        values = {"calibration": self._name}
        if failure := self._client.failure or self._applied.failure:
            return diagnostics.Status(diagnostics.ERROR, failure, values)
        if not self._client.require().server_is_ready():
            return diagnostics.Status(
                diagnostics.WARN, f"{self._action_name} does not answer. Set `controller`.", values
            )
        state = f"'{self._name}' is in use." if self._name else "Goals pass unchanged."
        return diagnostics.Status(diagnostics.OK, f"{state} {self._last_goal}".strip(), values)


def main() -> int:
    return run_node(CompensatorNode)
