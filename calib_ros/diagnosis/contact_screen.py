"""Many readings of the joints against contacts, lengths and sensors, which see no world."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calib_ros.basics.arrays import Array, median
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.estimation.problem import Problem
from calib_ros.geometry import transforms
from calib_ros.sensing.measurement import Observations

_LEVER = 0.1  # metres of motion that a radian of turn counts for


def scores(problem: Problem, values: Array, joints: Array) -> Array:
    """(C,) mean logarithms of the misfits, for (C, N, J) joint values at the problem's rows."""
    robot, (count, rows, _) = problem.cell.robot, joints.shape
    stacked = Samples(problem.samples.joint_names, joints.reshape(count * rows, -1))
    poses = robot.tool_poses(values, stacked).reshape(count, rows, 4, 4)
    inner = {
        index: problem.observed(each, values, stacked).reshape(count, rows, -1)
        for index, each in enumerate(problem.observations)
        if each.inner_joints
    }
    found = np.full(count, np.inf)
    for candidate in np.flatnonzero(np.isfinite(poses).all(axis=(1, 2, 3))):
        try:
            own = _with_tool(problem, poses[candidate])
            sizes = [
                _misfit(each, inner[index][candidate] if index in inner else own)
                for index, each in enumerate(problem.observations)
                if each.rows.size
            ]
        except (CalibError, np.linalg.LinAlgError):
            continue
        found[candidate] = np.mean(np.log(np.divide(sizes, motion(poses[candidate])) + 1e-6))
    return found


def motion(poses: Array) -> float:
    """How far (N, 4, 4) poses move, in metres. A reading that stills the robot gains nothing."""
    spread = np.linalg.norm(np.std(poses[:, :3, 3], axis=0))
    return float(spread + _LEVER * transforms.swings(poses)[0]) + 1e-12


def _with_tool(problem: Problem, poses: Array) -> Array:
    for measurement, rows in problem.cell.rows_by_measurement(problem.samples):
        if (offset := measurement.tool_offset(problem.samples, rows, poses[rows])) is not None:
            return poses @ transforms.from_parts(np.eye(3), offset)
    return poses


def _misfit(observations: Observations, seen: Array) -> float:
    """The typical residual, after one linear step of the artefacts and the tool's point."""
    seen, count = seen[observations.rows], len(observations)
    if not observations.artefacts:
        observations = replace(observations, artefact_index=np.empty((count, 0), dtype=int))
    start = observations.start(seen, {})
    first = np.array([start.get(each.name, each.nominal) for each in observations.artefacts])
    residuals = observations.compare(
        seen, observations.readings, first[observations.artefact_index]
    )
    size = residuals.values.shape[1]
    slopes = np.zeros((count, size, len(first) + 3))
    if residuals.d_artefacts is not None:
        np.put_along_axis(slopes, observations.artefact_index[:, None], residuals.d_artefacts, 2)
    if not observations.inner_joints:
        by_shift = residuals.d_poses.reshape(count, size, -1, 6)[..., :3]
        slopes[..., -3:] = np.einsum("mkai,maij->mkj", by_shift, seen[..., :3, :3])
    matrix, errors = slopes.reshape(count * size, -1), residuals.values.ravel()
    left = errors - matrix @ np.linalg.lstsq(matrix, errors, rcond=1e-3)[0]
    return median(np.linalg.norm(left.reshape(count, size), axis=1))
