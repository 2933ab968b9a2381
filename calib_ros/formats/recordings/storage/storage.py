"""What each kind of file provides."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Protocol


class Topic(NamedTuple):
    name: str
    type: str


class Message(NamedTuple):
    topic: Topic
    nanoseconds: int
    data: bytes
    progress: float  # the share of the file that has been read


class Storage(Protocol):
    topics: set[Topic]
    damage: str  # what could not be read, if anything

    def messages(self, wanted: Collection[Topic]) -> Iterator[Message]:
        """In the order of their arrival."""

    def close(self) -> None: ...


def topic_of(name: str, kind: str, encoding: str) -> Topic:
    return Topic(name, kind if encoding == "cdr" else f"{kind} as {encoding}")


def zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd as module
    else:
        from backports import zstd as module
    return module
