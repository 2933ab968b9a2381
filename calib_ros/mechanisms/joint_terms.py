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
            for name in mechanism.joint_names
        )

    def basis(self, samples: Samples) -> Array:
        return samples.joints[:, :, None] * np.eye(len(self.parameters))


# By the name that a cell file's `joint_terms` gives.
JOINT_TERMS: dict[str, type[JointTerm]] = {"gain": Gain}
