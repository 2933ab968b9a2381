"""Errors between a joint's reading and its true travel. Any mechanism can have them."""

from abc import ABC, abstractmethod

import numpy as np

from calib_ros.arrays import Array
from calib_ros.mechanisms.mechanism import Mechanism
from calib_ros.parameters import TYPICAL_TOLERANCES, Parameter, Role
from calib_ros.samples import Samples


class JointTerm(ABC):
    """True travel = reading + basis @ (values - nominal values)."""

    parameters: tuple[Parameter, ...]

    @abstractmethod
    def __init__(self, mechanism: Mechanism) -> None: ...

    @abstractmethod
    def basis(self, samples: Samples) -> Array:
        """(N, J, parameters)."""


class Gain(JointTerm):
    """True travel = gain * reading: a wrong gear ratio, lead or spool radius."""

    def __init__(self, mechanism: Mechanism) -> None:
        self.parameters = tuple(
            Parameter(f"{name}.gain", 1.0, "", Role.JOINT_TERM, TYPICAL_TOLERANCES["gain"], "gain")
            for name in mechanism.joints.names
        )

    def basis(self, samples: Samples) -> Array:
        return samples.joints[:, :, None] * np.eye(len(self.parameters))


class Backlash(JointTerm):
    """The joint lags its reading by half the play, against the direction of its last travel.

    Where a sample has no direction, the joint is taken to be in the middle of its play.
    """

    def __init__(self, mechanism: Mechanism) -> None:
        self._joints, sigma = mechanism.joints, TYPICAL_TOLERANCES["backlash"]
        self.parameters = tuple(
            Parameter(f"{name}.backlash", 0.0, unit, Role.JOINT_TERM, sigma, "backlash")
            for name, unit in zip(self._joints.names, self._joints.units, strict=True)
        )

    def basis(self, samples: Samples) -> Array:
        lag = -0.5 * samples.directions() / np.abs(self._joints.scale)
        return lag[:, :, None] * np.eye(len(self.parameters))


# By the name that a cell file's `joint_terms` gives.
JOINT_TERMS: dict[str, type[JointTerm]] = {"gain": Gain, "backlash": Backlash}
