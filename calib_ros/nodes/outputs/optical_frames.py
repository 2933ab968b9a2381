"""Hanging a camera's own frames from the robot, though its driver publishes some of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from calib_ros.geometry import transforms
from calib_ros.nodes.inputs.subscriptions import ALL_STATIC_FRAMES
from calib_ros.nodes.support import messages
from calib_ros.nodes.support.waiting import steady_timer

_LISTENING = 2.0  # seconds; a static frame cannot be taken back, so none is sent in haste


class OpticalFrames:
    """A driver hangs the optical frame from a root of its own, such as `camera_link`. That root
    is then placed so that the optical frame lies right, and no frame gets a second parent."""

    def __init__(self, node: Node) -> None:
        self._node, self.doubt = node, ""
        self._wanted: Sequence[TransformStamped] = ()
        self._sent: list[TransformStamped] = []  # all so far, which come back on the topic
        self._latest: list[TransformStamped] = []
        self._others: dict[str, TransformStamped] = {}  # by child
        self._publisher: Any = None
        self._moving: Any = None
        self._timer = steady_timer(node, _LISTENING, self._settle)
        self._timer.cancel()

    def publish(self, frames: Sequence[TransformStamped]) -> None:
        node, self._wanted = self._node, frames
        if frames and self._publisher is None:
            self._publisher = node.create_publisher(TFMessage, "/tf_static", messages.LATCHED)
            node.create_subscription(TFMessage, "/tf_static", self._hear, ALL_STATIC_FRAMES)
            self._moving = node.create_subscription(TFMessage, "/tf", self._hear, messages.STREAM)
            self._timer.reset()
        self._send()

    def _settle(self) -> None:
        self._timer.cancel()
        self._node.destroy_subscription(self._moving)
        self._moving = None
        self._send()

    def _hear(self, message: TFMessage) -> None:
        for frame in (each for each in message.transforms if each not in self._sent):
            self._others[frame.child_frame_id.lstrip("/")] = frame
        self._send()

    def _send(self) -> None:
        if self._publisher is None or self._moving is not None:
            return
        before, self.doubt = self.doubt, ""
        frames = [frame for each in self._wanted if (frame := self._of_root(each)) is not None]
        if self.doubt and self.doubt != before:
            self._node.get_logger().warning(self.doubt)
        if frames != self._latest:
            self._sent, self._latest = [*self._sent, *frames], frames
            self._publisher.publish(TFMessage(transforms=frames))

    def _of_root(self, wanted: TransformStamped) -> TransformStamped | None:
        carrier, pose = wanted.header.frame_id, messages.matrix_of(wanted)
        *below, root = self._ancestry(wanted.child_frame_id)
        if {*below, root} & set(self._ancestry(carrier)):
            self.doubt = (
                f"Another node already joins '{wanted.child_frame_id}' to the robot, so that frame "
                "is not calibrated. Stop the publisher of the camera's old mount, and restart."
            )
            return None
        for frame in below:
            pose = pose @ transforms.inverse(messages.matrix_of(self._others[frame]))
        return messages.transform_message(carrier, root, pose)

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while frames[-1] in self._others and frames.count(frames[-1]) == 1:
            frames.append(self._others[frames[-1]].header.frame_id.lstrip("/"))
        return frames
