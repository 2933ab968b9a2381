"""The numbers that a calibration identifies, and what is known of them beforehand."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from calib_ros.arrays import Array

# One sigma of each family of parameters, where the search for its true size starts.
TYPICAL_TOLERANCES = {"length": 1e-3, "angle": 1e-3, "gain": 1e-3}


class Role(Enum):
    FRAME = "frame"  # base or tool
    GEOMETRY = "geometry"
    JOINT_TERM = "joint term"
    ARTEFACT = "artefact"  # belongs to a measurement, such as the centre of a ball


@dataclass(frozen=True)
class Parameter:
    """One unknown, with a Gaussian prior of `sigma` about `nominal`.

    The sigmas of one `family` share a scale, which the fit estimates. A parameter with no
    family keeps its sigma. `unit` is "m", "rad", or "" for a ratio.
    """

    name: str
    nominal: float
    unit: str
    role: Role
    sigma: float
    family: str | None = None
    lower: float = -math.inf
    upper: float = math.inf
    free: bool = True


def length(name: str, nominal: float) -> Parameter:
    """A length of the mechanism's drawing, in metres."""
    sigma = TYPICAL_TOLERANCES["length"]
    return Parameter(name, float(nominal), "m", Role.GEOMETRY, sigma, "length")


def angle(name: str, nominal: float) -> Parameter:
    """An angle of the mechanism's drawing, in radians."""
    sigma = TYPICAL_TOLERANCES["angle"]
    return Parameter(name, float(nominal), "rad", Role.GEOMETRY, sigma, "angle")


def point(name: str, nominal: Array) -> list[Parameter]:
    """The three coordinates of a point of the drawing."""
    return [length(f"{name}.{axis}", value) for axis, value in zip("xyz", nominal, strict=True)]


def nominal_values(parameters: Iterable[Parameter]) -> Array:
    return np.array([parameter.nominal for parameter in parameters], dtype=float)
