"""One degree of freedom of a serial chain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations


@dataclass(frozen=True, eq=False)
class Axis:
    direction: Array  # (3,), of unit length
    slides: bool

    @cached_property
    def twist(self) -> Array:
        """(6,): the motion per unit of travel, the same before and after the joint."""
        parts = (self.direction, np.zeros(3))
        return np.concatenate(parts if self.slides else parts[::-1])

    @cached_property
    def powers(self) -> Array:
        """(3, 4, 4): the matrices that `shares` weighs into a motion."""
        generator = np.zeros((4, 4))
        generator[:3, 3], generator[:3, :3] = self.twist[:3], rotations.skew(self.twist[3:])
        return np.stack([np.eye(4), generator, generator @ generator])

    def motions(self, travel: Array) -> Array:
        """(N,) metres or radians to (N, 4, 4)."""
        return (shares(travel, np.array(self.slides)) @ self.powers.reshape(3, 16)).reshape(
            -1, 4, 4
        )


def shares(travel: Array, slides: Array) -> Array:
    """(..., 3) from (...,) travels, each along or about its axis."""
    found = np.ones((*travel.shape, 3))
    found[..., 1], found[..., 2] = np.where(slides, travel, np.sin(travel)), 1 - np.cos(travel)
    return found


# Along and about x, y and z.
SHIFTS = tuple(Axis(direction, slides=True) for direction in np.eye(3))
TURNS = tuple(Axis(direction, slides=False) for direction in np.eye(3))
