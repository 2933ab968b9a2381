"""What a measurement needs of a simulated robot."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples

# Takes (n, 4, 4) tool poses and which (n,) of the wanted samples they are. Gives (n, k) errors
# and their (n, k, 6) Jacobian.
PoseErrors = Callable[[Array, Array], tuple[Array, Array]]


class Scene(Protocol):
    generator: np.random.Generator
    true_values: Mapping[str, float]  # by name, with those of the measurements' `parameters`

    def anywhere(self, count: int) -> Samples:
        """Joint values spread over the workspace."""

    def where(self, count: int, holds: Callable[[Array], Array]) -> Samples:
        """Likewise, where `holds` is true of the (N, 4, 4) poses. Raises `UnreachableError`."""

    def reach(self, count: int, errors: PoseErrors) -> Samples:
        """Varied joint values at which the errors vanish. Raises `UnreachableError`."""

    def poses(self, samples: Samples) -> Array:
        """(N, 4, 4): the true `world_from_tool`."""

    def inner_joints(self, samples: Samples) -> Array:
        """(N, V): the true values of a closed chain's passive joints."""

    def with_disagreement(self, samples: Samples, unit: str) -> Samples:
        """With noise on surplus joints, in the ways that leave the pose as it is."""

    def noise(self, *shape: int, unit: str = "m") -> Array:
        """The instruments' noise."""


def reach_points(scene: Scene, points: Array) -> Samples:
    """Joint values that put the tool point at (N, 3) points."""

    def errors(poses: Array, rows: Array) -> tuple[Array, Array]:
        return poses[:, :3, 3] - points[rows], np.broadcast_to(np.eye(3, 6), (len(rows), 3, 6))

    return scene.reach(len(points), errors)


def random_directions(scene: Scene, count: int) -> Array:
    """(count, 3) unit vectors."""
    vectors = scene.generator.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
