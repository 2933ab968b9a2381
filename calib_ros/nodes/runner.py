"""The runner node: an action that tours poses, captures at each, and calibrates.

It is the only node that commands a robot, and it does so only while it holds a goal.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from calib_ros.action import RunCalibration
from calib_ros.arrays import Array
from calib_ros.capture.settings import CaptureSettings
from calib_ros.errors import CalibError, CaptureError, SampleError
from calib_ros.estimation.model import Model
from calib_ros.msg import Refusal
from calib_ros.nodes.joint_points import Points
from calib_ros.nodes.live_streams import LiveStreams
from calib_ros.nodes.mover import MotionLimits, Mover
from calib_ros.nodes.options import CellOptions, declare_options
from calib_ros.nodes.running import run_node
from calib_ros.nodes.services import explain
from calib_ros.nodes.waiting import Cancelled, Waiter
from calib_ros.options import option
from calib_ros.planning.tours import stops_of
from calib_ros.report.calibration_store import checked_name
from calib_ros.srv import Calibrate, Capture, Check, ListCalibrations


@dataclass(frozen=True, kw_only=True)
class RunnerOptions(MotionLimits, CaptureSettings, CellOptions):
    timeout: float = option(30.0, "Seconds to wait for another node's answer.", positive=True)
    solve_timeout: float = option(600.0, "Seconds to wait for the calibration.", positive=True)


class RunnerNode(Node):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("runner", **node_options)
        self._options = declare_options(self, RunnerOptions)
        self._waiter = Waiter(self)
        self._mover = Mover(self, self._waiter, self._options)
        self._is_busy = False
        group = ReentrantCallbackGroup()
        self._check = self.create_client(Check, "capture/check", callback_group=group)
        self._capture = self.create_client(Capture, "capture/capture", callback_group=group)
        self._list = self.create_client(
            ListCalibrations, "calibration/list_calibrations", callback_group=group
        )
        self._calibrate = self.create_client(
            Calibrate, "calibration/calibrate", callback_group=group
        )
        self._server = ActionServer(
            self,
            RunCalibration,
            "~/run",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=group,
        )

    def destroy_node(self) -> None:
        self._mover.stop()
        self._server.destroy()
        super().destroy_node()

    async def _execute(self, goal: Any) -> RunCalibration.Result:
        outcome = RunCalibration.Result()
        if self._is_busy:
            outcome.message = "Another run is under way. Cancel it, or wait."
            goal.abort()
            return outcome
        self._is_busy = True
        try:
            await self._run(goal, outcome)
        except Cancelled:
            outcome.message = "Cancelled. The robot is stopped, and the samples stay."
        except Exception as error:
            outcome.message = explain(self, error)
        finally:
            self._is_busy = False
        if outcome.success:
            goal.succeed()
        else:
            (goal.canceled if goal.is_cancel_requested else goal.abort)()
        return outcome

    async def _run(self, goal: Any, outcome: RunCalibration.Result) -> None:
        request, cell = goal.request, self._options.load_cell()
        poses = Points.of(cell.joint_names, request.poses).samples

        def tell(state: str, done: int) -> None:
            if goal.is_cancel_requested:
                raise Cancelled
            goal.publish_feedback(RunCalibration.Feedback(state=state, done=done, total=len(poses)))

        tell("checking", 0)
        streams = LiveStreams(self, cell, self._options, joints_only=True)
        try:
            await self._check_goal(goal, len(poses), cell.needs_labels)
            stops = stops_of(Model.exact(cell), poses, await self._mover.ready(streams))
            for index, own in enumerate(stops):
                tell("moving", index)
                await self._visit(goal, streams, own)
                tell("capturing", index)
                labels = {"group": request.groups, "measurement": request.measurements}
                asked = Capture.Request(
                    **{key: each[index] for key, each in labels.items() if each}
                )
                answer = await self._ask(goal, self._capture, asked)
                outcome.captured += answer.success
                if not answer.success:
                    outcome.skipped.append(Refusal(index=index, reason=answer.message))
        finally:
            self._mover.stop()
            streams.close()
        if not outcome.captured:
            raise CaptureError(f"No pose gave a sample. {outcome.skipped[0].reason}")
        tell("calibrating", len(poses))
        asked = Calibrate.Request(name=request.name, apply=request.apply)
        answer = await self._ask(goal, self._calibrate, asked, self._options.solve_timeout)
        outcome.success, outcome.result = answer.success, answer.result
        outcome.message = (
            f"{outcome.captured} of {len(poses)} poses gave a sample. {answer.message}"
        )

    async def _visit(self, goal: Any, streams: LiveStreams, stops: Array) -> None:
        for stop in stops:
            await self._mover.move(
                streams, stop, goal.request.speed, lambda: goal.is_cancel_requested
            )

    async def _check_goal(self, goal: Any, count: int, needs_labels: bool) -> None:
        """All that can be known to fail before the first move."""
        request = goal.request
        if not 0 < request.speed <= 1:
            raise SampleError(f"`speed` is a share above 0 and up to 1, not {request.speed:g}.")
        if {len(request.groups), len(request.measurements)} - {0, count}:
            raise SampleError(f"Give {count} groups or none, and {count} measurements or none.")
        if needs_labels and not (request.measurements and all(request.measurements)):
            raise SampleError("The cell has several measurements. Name one for each pose.")
        asked = Check.Request(measurements=sorted(set(request.measurements)))
        answer = await self._ask(goal, self._check, asked)
        if not answer.success:
            raise CaptureError(f"Nothing was moved. {answer.message}")
        if answer.mode == "trigger":
            raise CaptureError(
                "A run captures at rest, but the capture node waits for a probe. Set its `mode`."
            )
        stored = await self._ask(goal, self._list, ListCalibrations.Request())
        if request.name and checked_name(request.name) in [each.name for each in stored.results]:
            raise CalibError(f"A calibration named '{request.name}' exists. Choose another name.")

    async def _ask(self, goal: Any, client: Any, request: Any, timeout: float = 0.0) -> Any:
        timeout = timeout or self._options.timeout
        return await self._waiter.call(client, request, timeout, lambda: goal.is_cancel_requested)


def main() -> int:
    return run_node(RunnerNode)
