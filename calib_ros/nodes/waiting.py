"""Waiting inside a coroutine, while the executor goes on serving."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, TypeVar

from rclpy.client import Client
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future

from calib_ros.errors import CalibError

Value = TypeVar("Value")


def steady_timer(node: Node, period: float, callback: Callable[[], Any]) -> Any:
    """A timer that also runs while simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class Waiter:
    def __init__(self, node: Node) -> None:
        self._sleepers: list[Future] = []
        self._timer = steady_timer(node, 0.01, self._wake)
        self._timer.cancel()

    async def until(self, find: Callable[[], Value], timeout: float = math.inf) -> Value | None:
        """The first true value of `find`, or None after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not (found := find()):
            if time.monotonic() > deadline:
                return None
            self._sleepers.append(tick := Future())
            if self._timer.is_canceled():
                self._timer.reset()
            await tick
        return found

    async def in_worker(self, work: Callable[[], Value]) -> Value:
        """Run `work` in a thread that does not hold up the process's exit."""
        outcome: futures.Future[Value] = futures.Future()

        def run() -> None:
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        await self.until(outcome.done)
        return outcome.result()

    async def call(self, client: Client, request: Any, timeout: float) -> Any:
        """A service's answer. Raises `CalibError` where there is none in time."""
        if await self.until(client.service_is_ready, timeout):
            answer = client.call_async(request)
            if await self.until(answer.done, timeout):
                return answer.result()
            client.remove_pending_request(answer)
        raise CalibError(
            f"The service {client.srv_name} did not answer in {timeout:g} s. "
            "Check that its node runs, its name, and the network."
        )

    def _wake(self) -> None:
        sleepers, self._sleepers = self._sleepers, []
        self._timer.cancel()
        for sleeper in sleepers:
            sleeper.set_result(None)
