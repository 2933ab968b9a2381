"""A node's entry on /diagnostics."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from calib_ros.nodes.support.messages import NO_EVENTS
from calib_ros.nodes.support.waiting import steady_timer

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


@dataclass(frozen=True)
class Status:
    level: bytes
    message: str
    values: Mapping[str, object] = field(default_factory=dict)


def publish_diagnostics(node: Node, status: Callable[[], Status]) -> None:
    """Once a second, from now on."""
    publisher = node.create_publisher(
        DiagnosticArray, "/diagnostics", 10, event_callbacks=NO_EVENTS
    )

    def publish() -> None:
        present = status()
        entry = DiagnosticStatus(
            level=present.level,
            name=node.get_fully_qualified_name(),
            message=present.message,
            hardware_id="calib_ros",
            values=[KeyValue(key=key, value=str(value)) for key, value in present.values.items()],
        )
        message = DiagnosticArray(status=[entry])
        message.header.stamp = node.get_clock().now().to_msg()
        publisher.publish(message)

    steady_timer(node, 1.0, publish)
