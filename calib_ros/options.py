"""Dataclass fields that describe themselves, so that a node can declare them as parameters."""

from dataclasses import field
from typing import Any, TypeVar

Value = TypeVar("Value")


def option(default: Value, description: str, *, positive: bool = False) -> Value:
    """A number is never negative; with `positive`, it is not zero either."""
    declared: Any = field(
        default=default, metadata={"description": description, "positive": positive}
    )
    return declared
