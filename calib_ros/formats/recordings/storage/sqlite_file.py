"""rosbag2's SQLite storage, with the log that a killed recorder leaves beside it."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from calib_ros.formats.recordings.storage.storage import Message, Topic, topic_of

SIDE_FILES = ("-wal", "-journal", "-shm")


class SqliteFile:
    """`scratch` is a folder for a copy: SQLite writes to a database when it takes in its log."""

    def __init__(self, path: Path, scratch: Path) -> None:
        sides = (path.with_name(path.name + ending) for ending in SIDE_FILES[:2])
        logs = [side for side in sides if side.exists() and side.stat().st_size]
        self.damage = ""
        if logs:
            self.damage = f"its recorder did not close it, and it was read with {logs[0].name}"
            for each in (path, *logs):
                shutil.copyfile(each, scratch / each.name)
            self._database = sqlite3.connect(scratch / path.name)
        else:
            _require_whole(path)
            self._database = sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)
        try:
            rows = self._database.execute("SELECT id, name, type, serialization_format FROM topics")
            self._topics = {number: topic_of(*facts) for number, *facts in rows}
        except sqlite3.Error:
            self.close()
            raise
        self.topics = set(self._topics.values())

    def close(self) -> None:
        self._database.close()

    def messages(self, wanted: Collection[Topic]) -> Iterator[Message]:
        numbers = [number for number, topic in self._topics.items() if topic in wanted]
        [last] = self._database.execute("SELECT max(id) FROM messages").fetchone()
        rows = self._database.execute(
            "SELECT topic_id, timestamp, data, id FROM messages "
            f"WHERE topic_id IN ({', '.join('?' * len(numbers))}) ORDER BY timestamp, id",
            numbers,
        )
        for number, time, data, row in rows:
            yield Message(self._topics[number], time, data, row / last)


def _require_whole(path: Path) -> None:
    """SQLite would read the missing end of a page as zeros."""
    with path.open("rb") as stream:
        head = stream.read(32)
    page, pages = (int.from_bytes(head[part], "big") for part in (slice(16, 18), slice(28, 32)))
    page, size = 2**16 if page == 1 else page, path.stat().st_size
    if not page or size % page or size < page * pages:
        raise ValueError("it is cut short" if size else "it is empty")
