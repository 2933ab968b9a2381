"""What can go wrong. Each message names the cause and the fix."""

import difflib
from collections.abc import Iterable


class CalibError(Exception):
    """Base of every error that the user can fix."""


class CellError(CalibError):
    """The cell file is malformed, or does not match the robot."""


class UrdfError(CalibError):
    """The robot description is malformed, or lacks a link or a joint."""


class SampleError(CalibError):
    """The samples are malformed, or too few."""


class UnreachableError(CalibError):
    """The mechanism cannot be assembled at some joint values."""

    def __init__(self, message: str, rows: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.rows = list(rows)


class SolveError(CalibError):
    """The fit gave no usable numbers."""


class FileError(CalibError):
    """A file cannot be read or written."""


class CaptureError(CalibError):
    """The streams give no sample at present."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to `name`."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    if not by_lower_case:
        return "There is none to choose from."
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=3, cutoff=0.6)
    if nearest:
        return f"Did you mean {' or '.join(repr(by_lower_case[n]) for n in nearest)}?"
    return f"Choose from: {listing(by_lower_case.values(), most=20)}."


def listing(items: Iterable[object], *, most: int = 8) -> str:
    """The items with commas between, cut short after `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def row_listing(rows: Iterable[int], *, most: int = 8) -> str:
    """Rows of a sample table, named the same way in every message."""
    numbers = list(rows)
    return (
        f"{'row' if len(numbers) == 1 else 'rows'} {listing(numbers, most=most)} (counted from 0)"
    )
