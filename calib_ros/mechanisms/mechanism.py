"""What every mechanism provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from calib_ros.arrays import Array
from calib_ros.parameters import Parameter
from calib_ros.settings import Section

# Keys of a cell file's `mechanism` that every type takes.
COMMON_KEYS = ("type", "joint_terms", "base", "tip")


@dataclass(frozen=True)
class Kinematics:
    """Poses and their derivatives, as twists at the base's origin, in the base's axes."""

    base_from_tip: Array  # (N, 4, 4)
    d_parameters: Array  # (N, 6, P)
    d_joints: Array  # (N, 6, J)


class Mechanism(ABC):
    """Poses for N samples at once. `values` is (P,), in the order of `parameters`, and
    `joints` is (N, J), in the order of `joint_names`. A pose that cannot be reached is NaN.
    """

    joint_names: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    base_link: str
    tip_link: str

    @classmethod
    @abstractmethod
    def from_settings(cls, settings: Section) -> Mechanism:
        """Build it from the `mechanism` section of a cell file."""

    @abstractmethod
    def poses(self, values: Array, joints: Array) -> Array:
        """(N, 4, 4) `base_from_tip`."""

    @abstractmethod
    def kinematics(self, values: Array, joints: Array) -> Kinematics:
        """The poses with their Jacobians."""

    @abstractmethod
    def random_joints(
        self, generator: np.random.Generator, count: int, near: Array | None = None
    ) -> Array:
        """(count, J) joint values spread over the workspace.

        A mechanism that does not know its limits centres them on `near`, (J,), if given.
        """

    @abstractmethod
    def urdf(self, values: Array) -> str:
        """The robot description with this geometry."""


def uniform_within(limits: Array, generator: np.random.Generator, count: int) -> Array:
    """(count, J) values between (J, 2) lower and upper limits."""
    return generator.uniform(limits[:, 0], limits[:, 1], size=(count, len(limits)))
