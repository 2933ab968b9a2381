"""A progress bar."""

from typing import TextIO

_WIDTH = 30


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
