"""Keeping up with the calibration that the calibration node has applied."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from calib_ros.analysis.calibration import Calibration
from calib_ros.basics.errors import CalibError
from calib_ros.formats.calibration_file import parse_calibration
from calib_ros.msg import Result
from calib_ros.nodes.support import messages
from calib_ros.nodes.support.serving import explain
from calib_ros.nodes.support.waiting import Waiter, steady_timer
from calib_ros.srv import GetCalibration

_TIMEOUT = 30.0  # seconds


class AppliedFollower:
    """Calls `take` with the name of each newly applied one, and itself."""

    def __init__(
        self, node: Node, waiter: Waiter, take: Callable[[str, Calibration], None]
    ) -> None:
        self._node, self._waiter, self._take = node, waiter, take
        self._name, self._is_stale, self._is_loading = "", False, False
        self._has_asked, self.failure = False, ""
        self._fetch = node.create_client(
            GetCalibration, "calibration/get_calibration", callback_group=ReentrantCallbackGroup()
        )
        node.create_subscription(Result, "calibration/result", self._hear, messages.LATCHED)
        steady_timer(node, 0.2, self._follow)

    @property
    def is_up_to_date(self) -> bool:
        """Silence means that nothing is applied only once discovery has had its time."""
        is_unknown = not self._has_asked and self._waiter.discovery_left > 0
        return not (self._is_stale or self._is_loading or is_unknown)

    def _hear(self, _: Result) -> None:
        self._is_stale = True

    def _follow(self) -> None:
        is_due = self._is_stale or not self._has_asked
        if is_due and not self._is_loading and self._fetch.service_is_ready():
            self._is_stale, self._is_loading, self._has_asked = False, True, True
            self._node.executor.create_task(self._load)

    async def _load(self) -> None:
        answer = None
        try:
            answer = await self._waiter.call(self._fetch, GetCalibration.Request(), _TIMEOUT)
            if answer.result.applied and (name := answer.result.name) != self._name:
                self._take(name, parse_calibration(answer.calibration_json, source=name))
                self._name = name
            self.failure = ""
        except CalibError as error:
            self.failure = explain(self._node, error)
            self._is_stale |= answer is None  # a busy DDS drops answers, so ask again
        finally:
            self._is_loading = False
