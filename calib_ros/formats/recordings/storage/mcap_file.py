"""MCAP, read by its records. rosbags needs the index at its end, which a torn file lacks."""

from __future__ import annotations

import heapq
import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from calib_ros.formats.recordings.storage.storage import Message, Topic, topic_of, zstd

_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(2, 7)
_RECORD = struct.Struct("<BQ")  # its kind and its length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # its channel and its time of arrival
_CHUNK_HEAD = struct.Struct("<Q8xQI")  # its first time, and its size and checksum when unpacked
_BLOCK, _LARGEST_CHUNK = 2**20, 2**31  # bytes


@dataclass
class _Block:
    """A chunk, or a run of loose messages."""

    first_time: int
    start: int
    end: int
    is_chunk: bool


class McapFile:
    def __init__(self, path: Path) -> None:
        self._stream, self._size = path.open("rb"), path.stat().st_size
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, int, str]] = {}
        self._blocks: list[_Block] = []
        try:
            self.damage = self._survey()
            if self.damage or not (self._channels and self._schemas):
                for block in self._blocks:  # without a summary, only the chunks name the topics
                    for kind, body in _records(self._unpacked(block)):
                        self._learn(kind, body)
        except Exception:
            self.close()
            raise
        self._topics = {
            number: topic_of(name, self._schemas.get(schema, "no type"), encoding)
            for number, (name, schema, encoding) in self._channels.items()
        }
        self.topics = set(self._topics.values())

    def close(self) -> None:
        self._stream.close()

    def messages(self, wanted: Collection[Topic]) -> Iterator[Message]:
        waiting: list[tuple[int, int, Message]] = []
        numbers, blocks = count(), sorted(self._blocks, key=lambda block: block.first_time)
        for done, block in enumerate(blocks, 1):
            while waiting and waiting[0][0] <= block.first_time:
                yield heapq.heappop(waiting)[2]
            for kind, body in _records(self._unpacked(block)):
                if kind == _MESSAGE:
                    channel, time = _MESSAGE_HEAD.unpack_from(body)
                    if (topic := self._topics[channel]) in wanted:
                        message = Message(
                            topic, time, bytes(body[_MESSAGE_HEAD.size :]), done / len(blocks)
                        )
                        heapq.heappush(waiting, (time, next(numbers), message))
        yield from (entry[2] for entry in sorted(waiting))

    def _survey(self) -> str:
        stream, blocks, at = self._stream, self._blocks, len(_MAGIC)
        if stream.read(at) != _MAGIC:
            raise ValueError("it is no MCAP file" if self._size >= at else "it is empty")
        while at + _RECORD.size <= self._size:
            stream.seek(at)
            kind, length = _RECORD.unpack(stream.read(_RECORD.size))
            if not kind or (end := at + _RECORD.size + length) > self._size:
                break
            if kind == _FOOTER:
                return ""
            if kind == _CHUNK:
                first_time = _CHUNK_HEAD.unpack(stream.read(_CHUNK_HEAD.size))[0]
                blocks.append(_Block(first_time, at + _RECORD.size, end, True))
            elif kind == _MESSAGE:
                time = _MESSAGE_HEAD.unpack(stream.read(_MESSAGE_HEAD.size))[1]
                if not blocks or blocks[-1].is_chunk or end - blocks[-1].start > _BLOCK:
                    blocks.append(_Block(time, at, end, False))
                blocks[-1].first_time, blocks[-1].end = min(blocks[-1].first_time, time), end
            elif kind in (_SCHEMA, _CHANNEL):
                self._learn(kind, memoryview(stream.read(length)))
            at = end
        return f"it is cut short, and was read up to byte {at} of {self._size}"

    def _learn(self, kind: int, body: memoryview) -> None:
        if kind == _SCHEMA:
            self._schemas[struct.unpack_from("<H", body)[0]] = _text(body, 2)[0]
        elif kind == _CHANNEL:
            (number, schema), (name, after) = struct.unpack_from("<HH", body), _text(body, 4)
            self._channels[number] = name, schema, _text(body, after)[0]

    def _unpacked(self, block: _Block) -> memoryview:
        self._stream.seek(block.start)
        data = memoryview(self._stream.read(block.end - block.start))
        if not block.is_chunk:
            return data
        _, size, checksum = _CHUNK_HEAD.unpack_from(data)
        compression, after = _text(data, _CHUNK_HEAD.size)
        packed = data[after + 8 : after + 8 + struct.unpack_from("<Q", data, after)[0]]
        if size > _LARGEST_CHUNK:
            raise ValueError(f"the chunk at byte {block.start} is larger than 2 GiB, the limit")
        if compression == "zstd":
            packed = memoryview(zstd().ZstdDecompressor().decompress(packed, size + 1))
        elif compression == "lz4":
            from lz4.frame import LZ4FrameDecompressor

            packed = memoryview(LZ4FrameDecompressor().decompress(bytes(packed), size + 1))
        elif compression:
            raise ValueError(f"its compression '{compression}' is unknown")
        if len(packed) != size or checksum not in (0, zlib.crc32(packed)):
            raise ValueError(f"the chunk at byte {block.start} is damaged")
        return packed


def _records(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, length = _RECORD.unpack_from(data, at)
        start, at = at + _RECORD.size, at + _RECORD.size + length
        if at > len(data):
            raise ValueError("a record runs past the end of its chunk")
        yield kind, data[start:at]


def _text(data: memoryview, at: int) -> tuple[str, int]:
    """Also where it ends."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return bytes(data[at + 4 : end]).decode(errors="replace"), end
