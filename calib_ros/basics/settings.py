"""Checked access to one mapping of a cell file."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError, suggest

# Gives the URDF text of a file that the cell names, expanded with these xacro arguments.
UrdfReader = Callable[[str, Mapping[str, str]], str]


class Section:
    """A mapping whose errors name the key at fault, as in `mechanism.tip`."""

    def __init__(self, content: object, path: str, read_urdf: UrdfReader | None = None) -> None:
        if not isinstance(content, Mapping):
            where = f"`{path}`" if path else "The cell file"
            raise CellError(f"{where} must hold `key: value` pairs, but holds {_shown(content)}.")
        self._content = {str(key): value for key, value in content.items()}
        self._path = path
        self._read_urdf = read_urdf

    def __contains__(self, key: str) -> bool:
        return self._content.get(key) is not None

    def names(self) -> list[str]:
        return list(self._content)

    def allow(self, *keys: str) -> None:
        """Refuse any other key, so that a slip of the pen never passes as a default."""
        for key in self._content:
            if key not in keys:
                raise CellError(f"Unknown key `{self._name(key)}`. {suggest(key, keys)}")

    def error(self, key: str, complaint: str) -> CellError:
        return CellError(f"`{self._name(key)}` {complaint}")

    def raw(self, key: str) -> Any:
        if key not in self:
            raise self.error(key, "is missing. Add it to the cell file.")
        return self._content[key]

    def text(self, key: str, default: str | None = None) -> str:
        if key not in self and default is not None:
            return default
        return self._as_name(key, self.raw(key))

    def choice(self, key: str, options: Collection[str], default: str | None = None) -> str:
        return self._among(key, self.text(key, default), options)

    def choices(self, key: str, options: Collection[str]) -> tuple[str, ...]:
        """An optional list of options."""
        names = self.texts(key) if key in self else ()
        return tuple(self._among(key, name, options) for name in names)

    def texts(self, key: str, count: int | None = None) -> tuple[str, ...]:
        """A list of distinct names."""
        items = self.raw(key)
        if not isinstance(items, list) or count not in (None, len(items)):
            wanted = "names" if count is None else f"{count} names"
            raise self.error(key, f"must be a list of {wanted}, but is {_shown(items)}.")
        names = tuple(self._as_name(key, item) for item in items)
        for name in names:
            if names.count(name) > 1:
                raise self.error(key, f"holds '{name}' twice. Give each name once.")
        return names

    def flag(self, key: str, default: bool = False) -> bool:
        value = self._content.get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, but is {_shown(value)}.")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        return float(self.array(key, (), default))

    def size(self, key: str) -> float:
        """A number above zero."""
        value = self.number(key)
        if value <= 0:
            raise self.error(key, f"must be above zero, but is {value:g}.")
        return value

    def positive(self, key: str) -> float | None:
        """An optional number above zero."""
        return self.size(key) if key in self else None

    def array(self, key: str, shape: tuple[int, ...], default: float | None = None) -> Array:
        """Finite numbers in lists of this shape; `default` fills it where the key is absent."""
        if key not in self and default is not None:
            return np.full(shape, default)
        value = self.raw(key)
        if not _has_shape(value, shape):
            wanted = "a finite number"
            if shape:
                wanted = f"a list of {' lists of '.join(map(str, shape))} finite numbers"
            raise self.error(key, f"must be {wanted}, but is {_shown(value)}.")
        return np.array(value, dtype=float)

    def ranges(self, key: str, count: int) -> Array | None:
        """Optional (count, 2) pairs of [lower, upper]."""
        if key not in self:
            return None
        pairs = self.array(key, (count, 2))
        if (pairs[:, 0] > pairs[:, 1]).any():
            raise self.error(key, "has a lower limit above its upper one. Write [lower, upper].")
        return pairs

    def urdf(self) -> str:
        """The text of the URDF that `file` names, expanded with `xacro_args`."""
        given = self.section("xacro_args")
        values = {name: given.raw(name) for name in given.names()}
        words = {k: str(v).lower() if isinstance(v, bool) else str(v) for k, v in values.items()}
        assert self._read_urdf is not None
        return self._read_urdf(self.text("file"), words)

    def section(self, key: str) -> Section:
        """The mapping under `key`; an empty one where the key is absent."""
        return Section(self._content[key] if key in self else {}, self._name(key), self._read_urdf)

    def sections(self, key: str) -> list[Section]:
        items = self.raw(key)
        if not isinstance(items, list) or not items:
            raise self.error(key, f"must be a list of one or more entries, but is {_shown(items)}.")
        return [
            Section(item, f"{self._name(key)}[{index}]", self._read_urdf)
            for index, item in enumerate(items)
        ]

    def _name(self, key: str) -> str:
        return f"{self._path}.{key}" if self._path else key

    def _as_name(self, key: str, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, (str, int)) or value == "":
            raise self.error(key, f"must be a name, but is {_shown(value)}. Put it in quotes.")
        return str(value)

    def _among(self, key: str, name: str, options: Collection[str]) -> str:
        if name not in options:
            raise self.error(key, f"cannot be '{name}'. {suggest(name, options)}")
        return name


def _has_shape(value: object, shape: tuple[int, ...]) -> bool:
    if not shape:
        if isinstance(value, bool) or not isinstance(value, (int, float)):
            return False
        return abs(value) <= sys.float_info.max
    return (
        isinstance(value, list)
        and len(value) == shape[0]
        and all(_has_shape(item, shape[1:]) for item in value)
    )


def _shown(value: object) -> str:
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
