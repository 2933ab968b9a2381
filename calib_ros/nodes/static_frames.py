"""Publishing on /tf_static, and noticing another publisher of the same frames."""

from __future__ import annotations

from collections.abc import Sequence

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from calib_ros.nodes import messages
from calib_ros.nodes.subscriptions import ALL_STATIC_FRAMES
from calib_ros.nodes.waiting import steady_timer

_LISTENING = 3.0  # seconds; /tf is too busy to follow for long


class StaticFrames:
    """Each message holds the whole set: tf2_ros's broadcaster would ignore a second value."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = node.create_publisher(TFMessage, "/tf_static", messages.LATCHED)
        self._own: list[TransformStamped] = []
        self._children: set[str] = set()
        self._listeners: list[object] = []
        self._timer = steady_timer(node, _LISTENING, self._stop_listening_to_tf)
        self._timer.cancel()
        self.rivalry = ""

    def publish(self, frames: Sequence[TransformStamped]) -> None:
        for frame in frames:
            frame.header.stamp = self._node.get_clock().now().to_msg()
        self._own += frames
        self._children, self.rivalry = {frame.child_frame_id for frame in frames}, ""
        self._publisher.publish(TFMessage(transforms=frames))
        # A new subscription hears the latched frames again.
        for listener in self._listeners:
            self._node.destroy_subscription(listener)
        self._listeners = [
            self._node.create_subscription(TFMessage, topic, self._hear, qos)
            for topic, qos in (("/tf_static", ALL_STATIC_FRAMES), ("/tf", messages.STREAM))
        ]
        self._timer.reset()

    def _stop_listening_to_tf(self) -> None:
        self._timer.cancel()
        self._node.destroy_subscription(self._listeners.pop())

    def _hear(self, message: TFMessage) -> None:
        for frame in message.transforms:
            is_rival = frame.child_frame_id.lstrip("/") in self._children and frame not in self._own
            if is_rival and not self.rivalry:
                self.rivalry = (
                    f"Another node also publishes the frame '{frame.child_frame_id}', under "
                    f"'{frame.header.frame_id}'. Stop it, or TF will jump between the two."
                )
                self._node.get_logger().warning(self.rivalry)
