"""Keeping a method's last result, for a fit that asks the same question several times in a row."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from calib_ros.arrays import Array

Method = TypeVar("Method", bound=Callable[..., Any])
_LARGEST = 20_000  # numbers in one argument; larger results are not worth their memory


def remembers_last(method: Method) -> Method:
    """For a method of arrays alone. Its callers must not change what it returns."""
    slot = f"_last_{method.__name__}"

    @wraps(method)
    def remembering(owner: Any, *arrays: Array) -> Any:
        if any(array.size > _LARGEST for array in arrays):
            return method(owner, *arrays)
        key, last = [array.tobytes() for array in arrays], getattr(owner, slot, None)
        if last is None or last[0] != key:
            last = key, method(owner, *arrays)
            setattr(owner, slot, last)
        return last[1]

    return remembering  # type: ignore[return-value]
