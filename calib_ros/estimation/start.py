"""Starting values, and the checks that a problem can be started at all."""

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import CellError, SampleError, listing
from calib_ros.estimation.problem import Problem
from calib_ros.geometry.base_and_tool import find_base_and_tool
from calib_ros.mechanisms.robot import BASE, TOOL, require_reached
from calib_ros.parameters import Role, nominal_values


def require_solvable(problem: Problem) -> None:
    if not problem.free.any():
        raise CellError("Every parameter is fixed. Free some in `identify` or `parameters`.")
    if not len(problem.samples):
        raise SampleError("There are no samples. Capture some first.")
    frames = [frame for frame in np.unique(problem.samples.label("frame_id")) if frame]
    if len(frames) > 1:
        raise SampleError(
            f"The samples were measured in different frames: {listing(frames)}. "
            "Keep those of one frame."
        )
    # Priors can stand in for missing data on the geometry, but not on these.
    unknowns = sum(p.free and p.role in (Role.FRAME, Role.ARTEFACT) for p in problem.parameters)
    poses = len(np.unique(problem.samples.joints, axis=0))
    equations = sum(
        channel.size * len(rows)
        for channel, rows in zip(problem.channels, problem.channel_rows, strict=True)
    )
    per_pose = equations / len(problem.samples)
    if poses * per_pose <= unknowns:
        raise SampleError(
            f"Too few samples: {poses} distinct pose(s) cannot even fix the base and the tool, "
            f"which takes {int(unknowns / per_pose) + 1}. Capture more: about "
            f"{int(3 * problem.free.sum() / per_pose)} varied poses suit this cell."
        )


def starting_values(problem: Problem) -> Array:
    """(P,): the nominal geometry, with base and tool from the closed form."""
    cell, robot = problem.cell, problem.cell.robot
    nominal = nominal_values(problem.parameters)
    tips = require_reached(robot.tip_poses(nominal[problem.robot_part], problem.samples))
    sightings = [
        seen
        for measurement, rows in cell.rows_by_measurement(problem.samples)
        if (seen := measurement.sightings(problem.samples, rows)) is not None
    ]
    values = nominal.copy()
    if sightings:
        best = max(sightings, key=lambda s: len(s.rows) * (1 if s.orientations is None else 3))
        base, tool = find_base_and_tool(
            tips[best.rows], best.positions, best.orientations, robot.tool.nominal
        )
        values[BASE], values[TOOL] = robot.base.values(base), robot.tool.values(tool)
    return np.where(problem.free, values, nominal)
