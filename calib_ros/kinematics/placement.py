"""A frame's place in its parent, as six parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import Parameter, angle, point
from calib_ros.geometry import rotations, transforms
from calib_ros.runtime.memo import remembers_last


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

    def values(self, transform: Array) -> Array:
        """(4, 4) to (6,)."""
        turn = self.nominal[:3, :3].T @ transform[:3, :3]
        return np.concatenate([transform[:3, 3], rotations.to_rotation_vector(turn)])


class Placements:
    """K placements at once, from their (6 K,) values.

    The last result is kept, since one set of values serves many calls. It is read-only.
    """

    def __init__(self, placements: Sequence[Placement]) -> None:
        self._nominal = np.array([each.nominal[:3, :3] for each in placements]).reshape(-1, 3, 3)

    def transforms(self, values: Array) -> Array:
        """(K, 4, 4)."""
        return self._evaluated(values)[0]

    def twists(self, values: Array) -> Array:
        """(K, 6, 6): a column a parameter, at the placed frame's origin and in its axes."""
        return self._evaluated(values)[1]

    @remembers_last
    def _evaluated(self, values: Array) -> tuple[Array, Array]:
        shifts, turns = values.reshape(-1, 2, 3).transpose(1, 0, 2)
        placed = transforms.from_parts(
            self._nominal @ rotations.from_rotation_vector(turns), shifts
        )
        twists = np.zeros((len(placed), 6, 6))
        twists[:, :3, :3] = rotations.transposed(placed[:, :3, :3])
        twists[:, 3:, 3:] = rotations.transposed(rotations.left_jacobian(turns))
        placed.flags.writeable = twists.flags.writeable = False
        return placed, twists
