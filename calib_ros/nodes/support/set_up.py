"""What a node makes from files that the user may still have to fix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, TypeVar

from rclpy.node import Node

from calib_ros.basics.errors import CalibError
from calib_ros.nodes.support.waiting import steady_timer

Made = TypeVar("Made")


class SetUp(Generic[Made]):
    """Tries `make` now and every second until it works. Each new failure is logged once."""

    def __init__(self, node: Node, make: Callable[[], Made]) -> None:
        self._node, self._make = node, make
        self.made: Made | None = None
        self.failure = ""
        self._timer = steady_timer(node, 1.0, self._try)
        self._try()

    def require(self) -> Made:
        self._try()
        if self.made is None:
            raise CalibError(self.failure)
        return self.made

    def _try(self) -> None:
        if self.made is not None:
            return
        try:
            self.made, self.failure = self._make(), ""
            self._timer.cancel()
        except CalibError as error:
            if str(error) != self.failure:
                self._node.get_logger().error(str(error))
            self.failure = str(error)
