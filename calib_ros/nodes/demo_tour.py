"""The demo's operator: sends the runner its goal, and shows the outcome."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionClient
from rclpy.node import Node
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from calib_ros.action import RunCalibration
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.formats.calibration_file import parse_calibration
from calib_ros.formats.samples.table import parse_samples
from calib_ros.msg import Result
from calib_ros.nodes.requests.joint_points import points_message
from calib_ros.nodes.support import messages
from calib_ros.nodes.support.running import Session, ros_session
from calib_ros.nodes.support.waiting import Waiter
from calib_ros.report.truth import comparison_with_truth
from calib_ros.runtime.progress import Progress
from calib_ros.srv import GetCalibration

_PATIENCE = 30.0  # seconds


class DemoTour(Node):
    """Sends no goal until a simulator has published its truth."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("demo_tour", **node_options)
        self._waiter = Waiter(self)
        self._heard: dict[str, list[Any]] = {}
        for kind, topic in (
            (String, "simulator/truth"),
            (String, "simulator/stations"),
            (TFMessage, "/tf_static"),
        ):
            self.create_subscription(
                kind, topic, self._heard.setdefault(topic, []).append, messages.LATCHED
            )
        self._runner = ActionClient(self, RunCalibration, "runner/run")
        self._fetch = self.create_client(GetCalibration, "calibration/get_calibration")

    def destroy_node(self) -> None:
        self._runner.destroy()
        super().destroy_node()

    async def run(self) -> None:
        truth = parse_calibration(
            (await self._next("simulator/truth")).data, source="the truth"
        ).model
        stations = parse_samples(
            (await self._next("simulator/stations")).data, truth.cell, source="the stations"
        )
        print(
            f"Measuring {len(stations)} poses of a simulated robot with hidden errors.", flush=True
        )
        result = await self._calibrate(stations)
        frames = await self._next("/tf_static")
        whole = await self._waiter.call(
            self._fetch, GetCalibration.Request(name=result.name), _PATIENCE
        )
        fitted = parse_calibration(whole.calibration_json, source=result.name).model
        edges = [f"  {each.header.frame_id} -> {each.child_frame_id}" for each in frames.transforms]
        parts = [
            result.summary,
            comparison_with_truth(fitted, truth),
            "\n".join(["Received on /tf_static", *edges]),
        ]
        print("\n" + "\n\n".join(parts), flush=True)

    async def _calibrate(self, stations: Samples) -> Result:
        progress = Progress(" ", len(stations), sys.stdout, logs=True)
        goal = RunCalibration.Goal(
            poses=points_message(stations),
            groups=stations.label("group").tolist(),
            measurements=stations.label("measurement").tolist(),
            apply=True,
        )
        await self._expect(self._runner.server_is_ready, "runner")
        sent = self._runner.send_goal_async(goal, lambda told: progress.show(told.feedback.done))
        await self._expect(sent.done, "answer from the runner")
        self._heard["/tf_static"].clear()
        ended = sent.result().get_result_async()
        await self._waiter.until(ended.done)
        outcome = ended.result().result
        if not outcome.success:
            raise CalibError(outcome.message)
        return outcome.result

    async def _next(self, topic: str) -> Any:
        await self._expect(lambda: self._heard[topic], f"message on {topic}")
        return self._heard[topic][-1]

    async def _expect(self, find: Callable[[], Any], what: str) -> None:
        if not await self._waiter.until(find, _PATIENCE):
            raise CalibError(
                f"No {what} in {_PATIENCE:g} s. Check the cell file, and that DDS works here."
            )


def drive(session: Session, tour: DemoTour) -> None:
    """Run the tour to its end. Raises `KeyboardInterrupt` if the session is stopped first."""
    failures: list[Exception] = []

    async def guarded() -> None:
        try:
            await tour.run()
        except Exception as error:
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
