"""Dataclass fields that describe and check themselves, as node parameters or cell file keys."""

import math
from collections.abc import Sequence
from dataclasses import Field, field
from typing import Any, TypeVar

from calib_ros.basics.errors import CellError

Value = TypeVar("Value")
_WORDS = {bool: "true or false", str: "text", int: "a whole number", float: "a number"}


def option(
    default: Value,
    description: str,
    *,
    positive: bool = False,
    signed: bool = False,
    choices: Sequence[str] = (),
    live: bool = False,
) -> Value:
    """A number is not negative unless `signed`; with `positive`, it is not zero either.

    A `live` one can be set while its node runs.
    """
    rules = {"description": description, "positive": positive, "signed": signed, "choices": choices}
    declared: Any = field(default=default, metadata={**rules, "live": live})
    return declared


def checked(option: Field[Any], value: Any, title: str) -> Any:
    """The value in the option's type. `title` names the option in an error."""
    kind: Any = type(option.default)
    rules, wanted = option.metadata, _WORDS[kind]
    if kind is float and type(value) is int:
        value = float(value)
    if isinstance(value, kind) and isinstance(value, bool) == (kind is bool):
        if kind in (bool, str):
            if not rules["choices"] or value in rules["choices"]:
                return value
            wanted = "one of " + ", ".join(rules["choices"])
        else:
            allowed = (
                value > 0
                or (value < 0 and rules["signed"])
                or (value == 0 and not rules["positive"])
            )
            if math.isfinite(value) and allowed:
                return value
            wanted = (
                "finite"
                if rules["signed"]
                else "above zero"
                if rules["positive"]
                else "zero or more"
            )
    raise CellError(f"{title} must be {wanted}, but is {value!r}.")
