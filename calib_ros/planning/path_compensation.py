"""Compensation that always answers: the correction fades near singularities and limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError, UnreachableError, row_listing
from calib_ros.basics.samples import Samples
from calib_ros.estimation.model import Model
from calib_ros.planning.reaching import directions_along, nominal_aims
from calib_ros.planning.smooth_correction import corrected, pose_errors
from calib_ros.runtime.progress import doing

_BLEND = 0.5  # seconds in which a trajectory passes from its start to the corrected path


@dataclass(frozen=True, eq=False)
class CompensatedPath:
    joints: Array  # (N, J) to command
    errors: Array  # (N, 2): the distance and the angle that remain; NaN where there is no pose


@doing("Compensating")
def compensate_path(
    model: Model, joints: Samples | Array, *, start: Array | None = None, times: Array | None = None
) -> CompensatedPath:
    """The values that put the real tool as near as is safe to where the nominal robot has it.

    The rows are a path. With (J,) `start` it begins there, and joins the corrected path within
    half a second of its (N,) `times`, or without those by its last point.
    """
    if model.cell.corrections.joints:
        raise CellError(
            "With `corrections.joints`, the controller's joints are not the model's. Fix the "
            "driver or the URDF, and calibrate without that setting."
        )
    planned, robot = model.rows(joints), model.cell.robot
    if robot.has_backlash and not planned.directions().any():
        planned = planned.with_directions(directions_along(planned.joints))
    meant = robot.tool_poses(nominal_aims(model), planned)
    found = corrected(robot, model.robot_values, meant, planned, is_path=True)
    if (slack := ~robot.holds(model.robot_values, replace(planned, joints=found))).any():
        rows = np.flatnonzero(slack).tolist()
        raise UnreachableError(f"A cable would be slack at {row_listing(rows)}.", rows)
    if start is not None:
        times = np.linspace(0, _BLEND, len(found)) if times is None else times - times[0]
        share = np.minimum(times / max(min(_BLEND, times[-1]), 1e-9), 1.0)[:, None]
        found = found + (1 - share**2 * (3 - 2 * share)) * (start - found[0])
        lower, upper = robot.mechanism.joints.limits.T
        found = np.clip(found, np.minimum(lower, planned.joints), np.maximum(upper, planned.joints))
        found[0] = start
    left = pose_errors(meant, robot.tool_poses(model.robot_values, replace(planned, joints=found)))
    return CompensatedPath(found, np.linalg.norm(left.reshape(-1, 2, 3), axis=2))


def nominal_joints(model: Model, joints: Samples | Array) -> Array:
    """(N, J) at which the nominal robot has the tool where the real one has it at these."""
    actual, robot = model.rows(joints), model.cell.robot
    real = robot.tool_poses(model.robot_values, actual)
    return corrected(robot, nominal_aims(model), real, actual, is_path=False)


def rates_of_correction(corrections: Array, times: Array, at_rest: Array) -> tuple[Array, Array]:
    """What (N, J) corrections add to the velocities and the accelerations, at (N,) rising times.

    Points that are (N,) `at_rest` stay so: a controller refuses a last point that moves.
    """
    if len(times) < 2 or (np.diff(times) <= 0).any():
        return np.zeros_like(corrections), np.zeros_like(corrections)
    velocities = np.where(at_rest[:, None], 0.0, np.gradient(corrections, times, axis=0))
    return velocities, np.where(at_rest[:, None], 0.0, np.gradient(velocities, times, axis=0))
