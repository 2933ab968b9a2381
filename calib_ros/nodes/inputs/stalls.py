"""Noticing that this process has stood still, so that what it now reads is a backlog."""

from __future__ import annotations

import math
import time

from rclpy.node import Node

from calib_ros.nodes.support import messages
from calib_ros.nodes.support.waiting import steady_timer

_BEAT = 0.1  # seconds
_STALL = 0.4  # seconds without a beat
_RECOVERY = 0.4  # seconds in which the messages that waited come in


class Stalls:
    def __init__(self, node: Node) -> None:
        self._node, self._recovered_at = node, -math.inf
        self._beat_at, self._last_awake = time.monotonic(), messages.now(node)
        self._timer = steady_timer(node, _BEAT, self._beat)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)

    def has_backlog(self) -> bool:
        clock = time.monotonic()
        if clock - self._beat_at > _STALL:
            self._beat_at, self._recovered_at = clock, clock + _RECOVERY
        return clock < self._recovered_at

    def heard_until(self) -> float:
        """The time on the node's clock up to which a silent topic really was silent."""
        return self._last_awake if self.has_backlog() else messages.now(self._node)

    def _beat(self) -> None:
        self._last_awake, self._beat_at = self.heard_until(), time.monotonic()
