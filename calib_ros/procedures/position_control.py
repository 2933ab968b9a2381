"""Nulling three dial indicators with as few actuator moves as possible."""

from collections.abc import Sequence

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError


def empirical_jacobian(joints: Array, readings: Array) -> Array:
    """(k, J): the change of (N, k) readings per change of (N, J) joint values, from small jogs.

    A joint that was not jogged gets a column of zeros.
    """
    if len(joints) < 2:
        raise SampleError("There are no jogs. Give a row before the jogs, and one after each.")
    moves, changes = joints - joints.mean(axis=0), readings - readings.mean(axis=0)
    jogged = np.ptp(joints, axis=0) > 1e-3 * np.ptp(joints, axis=0).max()
    if not jogged.any() or np.linalg.matrix_rank(moves[:, jogged]) < jogged.sum():
        raise SampleError("The jogs do not tell the joints apart. Jog each alone, a row for each.")
    jacobian = np.zeros((readings.shape[1], joints.shape[1]))
    jacobian[:, jogged] = np.linalg.lstsq(moves[:, jogged], changes, rcond=None)[0].T
    return jacobian


def control_step(jacobian: Array, deviations: Array, legs: Sequence[int] | None = None) -> Array:
    """(J,) moves that null (k,) deviations: the smallest of all legs, or of the chosen ones."""
    chosen = list(range(jacobian.shape[1]) if legs is None else legs)
    part = jacobian[:, chosen]
    if len(chosen) < len(deviations) or np.linalg.cond(part) > 1e4:
        raise SampleError(
            "These legs cannot move the indicators independently. Jog them, or choose others."
        )
    moves = np.zeros(jacobian.shape[1])
    moves[chosen] = -part.T @ np.linalg.solve(part @ part.T, deviations)
    return moves
