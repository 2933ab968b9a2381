"""The demo's operator: moves the simulated robot, captures, calibrates, and shows the outcome."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from rclpy.node import Node
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from calib_ros.arrays import Array
from calib_ros.errors import CalibError
from calib_ros.estimation.model import Model
from calib_ros.formats.calibration_file import parse_calibration
from calib_ros.nodes import messages
from calib_ros.nodes.options import declare_options
from calib_ros.nodes.running import Session, ros_session
from calib_ros.nodes.waiting import Waiter
from calib_ros.options import option
from calib_ros.report.truth import comparison_with_truth
from calib_ros.srv import Calibrate, Capture, GetCalibration

_PATIENCE = 30.0  # seconds
_MOVE = Duration(nanosec=100_000_000)


@dataclass(frozen=True, kw_only=True)
class TourOptions:
    count: int = option(30, "How many poses to visit.", positive=True)


class DemoTour(Node):
    """Moves nothing until a simulator has published its truth."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("demo_tour", **node_options)
        self._options = declare_options(self, TourOptions)
        self._waiter = Waiter(self)
        self._truths: list[String] = []
        self._frames: list[TFMessage] = []
        self.create_subscription(String, "simulator/truth", self._truths.append, messages.LATCHED)
        self.create_subscription(TFMessage, "/tf_static", self._frames.append, messages.LATCHED)
        self._commands = self.create_publisher(JointTrajectory, "joint_trajectory", 10)
        self._capture = self.create_client(Capture, "capture/capture")
        self._calibrate = self.create_client(Calibrate, "calibration/calibrate")
        self._fetch = self.create_client(GetCalibration, "calibration/get_calibration")

    async def run(self) -> None:
        await self._expect(
            lambda: self._truths and self._commands.get_subscription_count(), "simulator"
        )
        truth = parse_calibration(self._truths[-1].data, source="the simulator's truth").model
        poses = truth.cell.robot.mechanism.random_joints(
            np.random.default_rng(0), self._options.count
        )
        print(f"Measuring {len(poses)} poses of a simulated robot with hidden errors.", flush=True)
        for done, joints in enumerate(poses, 1):
            await self._measure(truth, joints)
            _show_progress(done, len(poses))
        self._frames.clear()
        answer = await self._ask(self._calibrate, Calibrate.Request(apply=True))
        await self._expect(lambda: self._frames, "frames on /tf_static")
        whole = await self._ask(self._fetch, GetCalibration.Request(name=answer.result.name))
        fitted = parse_calibration(whole.calibration_json, source=answer.result.name).model
        edges = [
            f"  {t.header.frame_id} -> {t.child_frame_id}" for t in self._frames[-1].transforms
        ]
        parts = [answer.result.summary, comparison_with_truth(fitted, truth)]
        parts.append("\n".join(["Received on /tf_static", *edges]))
        print("\n" + "\n\n".join(parts), flush=True)

    async def _measure(self, truth: Model, joints: Array) -> None:
        point = JointTrajectoryPoint(positions=joints.tolist(), time_from_start=_MOVE)
        self._commands.publish(JointTrajectory(joint_names=truth.cell.joint_names, points=[point]))
        await self._ask(self._capture, Capture.Request())

    async def _ask(self, client: Any, request: Any) -> Any:
        answer = await self._waiter.call(client, request, _PATIENCE)
        if not answer.success:
            raise CalibError(answer.message)
        return answer

    async def _expect(self, find: Callable[[], Any], what: str) -> None:
        if not await self._waiter.until(find, _PATIENCE):
            raise CalibError(f"No {what} in {_PATIENCE:g} s. Check that DDS works on this machine.")


def _show_progress(done: int, count: int) -> None:
    bar = f"  [{'#' * (30 * done // count):<30}] {done}/{count}"
    if sys.stdout.isatty():
        print("\r" + bar, end="\n" if done == count else "", flush=True)
    elif done % 5 == 0 or done == count:
        print(bar, flush=True)


def drive(session: Session, tour: DemoTour) -> None:
    """Run the tour to its end. Raises `KeyboardInterrupt` if the session is stopped first."""
    failures: list[CalibError] = []

    async def guarded() -> None:
        try:
            await tour.run()
        except CalibError as error:
            failures.append(error)

    session.executor.add_node(tour)
    task = session.executor.create_task(guarded)
    session.spin(until=task.done)
    if failures:
        raise failures[0]
    if not task.done():
        raise KeyboardInterrupt


def main() -> int:
    try:
        with ros_session() as session:
            drive(session, DemoTour())
    except CalibError as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        pass
    return 0
