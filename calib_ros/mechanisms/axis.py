"""One degree of freedom of a serial chain."""

from dataclasses import dataclass

import numpy as np

from calib_ros.arrays import Array
from calib_ros.geometry import rotations


@dataclass(frozen=True, eq=False)
class Axis:
    direction: Array  # (3,), of unit length
    slides: bool

    @property
    def twist(self) -> Array:
        """(6,): the motion per unit of travel, the same before and after the joint."""
        parts = (self.direction, np.zeros(3))
        return np.concatenate(parts if self.slides else parts[::-1])

    def motions(self, travel: Array) -> Array:
        """(N,) metres or radians to (N, 4, 4)."""
        generator = np.zeros((4, 4))
        generator[:3, 3], generator[:3, :3] = self.twist[:3], rotations.skew(self.twist[3:])
        first, second = (
            (travel, 0 * travel) if self.slides else (np.sin(travel), 1 - np.cos(travel))
        )
        powers = np.stack([np.eye(4), generator, generator @ generator]).reshape(3, 16)
        return (np.column_stack([np.ones_like(travel), first, second]) @ powers).reshape(-1, 4, 4)


# Along and about x, y and z.
SHIFTS = tuple(Axis(direction, slides=True) for direction in np.eye(3))
TURNS = tuple(Axis(direction, slides=False) for direction in np.eye(3))
