"""SI values as people read them: millimetres and degrees."""

import math

# For each unit inside: the unit shown, and how many of it make one.
_SHOWN = {"m": ("mm", 1e3), "rad": ("deg", 180 / math.pi), "": ("%", 100.0)}


def shown_unit(unit: str) -> str:
    return _SHOWN[unit][0]


def converted(value: float, unit: str) -> float:
    return value * _SHOWN[unit][1]


def shown(value: float, unit: str) -> str:
    """A size such as an error, with three decimals, or two digits where it is smaller."""
    number = converted(value, unit)
    digits = f"{number:.2g}" if 0 < abs(number) < 0.01 else f"{number:.3f}"
    return f"{digits} {shown_unit(unit)}"
