"""A frame's place in its parent, as six parameters."""

from dataclasses import dataclass

import numpy as np

from calib_ros.arrays import Array
from calib_ros.geometry import rotations, transforms
from calib_ros.parameters import Parameter, angle, point


@dataclass(frozen=True, eq=False)
class Placement:
    """The values are x, y, z in the parent, then a rotation vector about the nominal axes.

    A rotation vector is regular up to a full turn, so one form serves both a joint's small
    error and a tracker that faces the other way.
    """

    name: str
    nominal: Array  # (4, 4)

    def parameters(self) -> list[Parameter]:
        turns = [angle(f"{self.name}.r{axis}", 0.0) for axis in "xyz"]
        return point(self.name, self.nominal[:3, 3]) + turns

    def transform(self, values: Array) -> Array:
        """(6,) to (4, 4)."""
        turn = rotations.from_rotation_vector(values[3:])
        return transforms.from_parts(self.nominal[:3, :3] @ turn, values[:3])

    def values(self, transform: Array) -> Array:
        """(4, 4) to (6,)."""
        turn = self.nominal[:3, :3].T @ transform[:3, :3]
        return np.concatenate([transform[:3, 3], rotations.to_rotation_vector(turn)])

    def twists(self, values: Array) -> Array:
        """(6, 6): a column a parameter, at the placed frame's origin and in its axes."""
        twists = np.zeros((6, 6))
        twists[:3, :3] = self.transform(values)[:3, :3].T
        twists[3:, 3:] = rotations.left_jacobian(values[3:]).T
        return twists
