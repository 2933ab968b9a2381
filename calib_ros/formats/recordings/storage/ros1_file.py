"""A ROS 1 bag."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from calib_ros.formats.recordings.storage.storage import Message, Topic

_RENAMED = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


class Ros1File:
    damage = ""

    def __init__(self, path: Path) -> None:
        from rosbags.rosbag1 import Reader

        self._reader = Reader(path)
        self._reader.open()
        self.topics = set(map(_topic, self._reader.connections))

    def close(self) -> None:
        self._reader.close()

    def messages(self, wanted: Collection[Topic]) -> Iterator[Message]:
        connections = [each for each in self._reader.connections if _topic(each) in wanted]
        total = sum(each.msgcount for each in connections)
        found = self._reader.messages(connections) if connections else ()
        for done, (connection, time, data) in enumerate(found, 1):
            yield Message(_topic(connection), time, data, done / max(total, 1))


def _topic(connection: Any) -> Topic:
    return Topic(connection.topic, _RENAMED.get(connection.msgtype, connection.msgtype))
