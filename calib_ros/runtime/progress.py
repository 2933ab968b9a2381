"""Showing that work goes on: a bar where its length is known, and else its present stage."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

_WIDTH = 30
_REDRAW = 0.2  # seconds
_ACTIVITY: ContextVar[Activity | None] = ContextVar("activity", default=None)


class Progress:
    """On a terminal it redraws one line. Elsewhere it writes a line at each sixth, if `logs`."""

    def __init__(self, title: str, total: int, stream: TextIO, *, logs: bool = False) -> None:
        self._title, self._total, self._stream = title, max(total, 1), stream
        self._is_terminal = stream.isatty()
        self._steps = 100 if self._is_terminal else 6 * logs
        self._shown = 0

    def show(self, done: int) -> None:
        step = self._steps * done // self._total
        if step != self._shown:
            self._shown = step
            bar = (
                f"{self._title} [{'#' * (_WIDTH * done // self._total):<{_WIDTH}}] "
                f"{done}/{self._total}"
            )
            is_last = done >= self._total or not self._is_terminal
            print("\r" * self._is_terminal + bar, end="\n" * is_last, file=self._stream, flush=True)


class Activity:
    """What some work is `doing`, for another thread to read."""

    def __init__(self) -> None:
        self.stages: tuple[str, ...] = ()
        self.lock = threading.Lock()  # held while the stages change
        self.on_idle: Callable[[], None] = lambda: None
        self._started = time.monotonic()

    @contextmanager
    def followed(self) -> Iterator[None]:
        """Follows the work of this thread."""
        self._started, token = time.monotonic(), _ACTIVITY.set(self)
        try:
            yield
        finally:
            _ACTIVITY.reset(token)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def __str__(self) -> str:
        return f"{': '.join(stages[:2])}, {self.seconds:.0f} s" if (stages := self.stages) else ""


@contextmanager
def doing(stage: str) -> Iterator[None]:
    """Names a stage of long work, which prints nothing meanwhile. Also serves as a decorator."""
    if (activity := _ACTIVITY.get()) is None:
        yield
        return
    activity.stages = (*(outer := activity.stages), stage)
    try:
        yield
    finally:
        with activity.lock:
            activity.stages = outer
            if not outer:
                activity.on_idle()


@contextmanager
def shown_on(stream: TextIO, *, after: float = 2.0) -> Iterator[None]:
    """On a terminal, shows the present stage once the work has lasted `after` seconds."""
    if not stream.isatty():
        yield
        return
    activity, ended, width = Activity(), threading.Event(), 0

    def draw(text: str = "") -> None:
        nonlocal width
        if text or width:
            print(f"\r{text:<{width}}\r", end="", file=stream, flush=True)
        width = len(text)

    def keep_drawing() -> None:
        while not ended.wait(_REDRAW):
            with activity.lock:
                if activity.seconds > after:
                    draw(str(activity))

    activity.on_idle = draw
    threading.Thread(target=keep_drawing, daemon=True).start()
    try:
        with activity.followed():
            yield
    finally:
        ended.set()
