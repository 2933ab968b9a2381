"""The array type of every signature. Docstrings give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def median(values: Array) -> float:
    """Of (N,) values. NumPy's own takes ten times as long on few."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
