"""The error that a drawing's tolerances cause before any calibration, by Monte Carlo."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError
from calib_ros.basics.samples import Samples
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model
from calib_ros.geometry import transforms
from calib_ros.robot.robot import BASE
from calib_ros.runtime.progress import doing


@dataclass(frozen=True, eq=False)
class ToleranceStudy:
    """One figure for each simulated robot, over all the poses, in metres and radians."""

    rms: Array
    worst: Array
    worst_rotation: Array
    unreachable: int  # poses that a simulated robot could not take, over all runs


@doing("Studying tolerances")
def tolerance_study(
    cell: Cell,
    joints: Samples | Array | None = None,
    *,
    runs: int = 200,
    uniform: bool = False,
    seed: int = 0,
) -> ToleranceStudy:
    """Draw each identified parameter from its tolerance, and give every robot the same joints.

    The base stays nominal, as does a tool without a stated sigma. With `uniform`, errors are
    spread evenly within sqrt(3) sigmas.
    """
    drawn, generator = Model.exact(cell), np.random.default_rng(seed)
    samples = drawn.workspace(200) if joints is None else drawn.rows(joints)
    if not len(samples):
        raise SampleError("There are no poses to study. Give a row for each.")
    intended, sigmas = drawn.poses(samples), drawn.prior({}).sigmas
    sigmas[BASE] = 0.0
    shape = (runs, len(sigmas))
    draws = generator.uniform(-(3**0.5), 3**0.5, shape) if uniform else generator.normal(size=shape)
    bounds = np.array([(parameter.lower, parameter.upper) for parameter in drawn.parameters])
    errors = np.array(
        [
            transforms.difference(cell.robot.tool_poses(values, samples), intended)
            for values in np.clip(drawn.values + sigmas * draws, bounds[:, 0], bounds[:, 1])
        ]
    )
    reached = np.isfinite(errors[..., 0])
    shifts, turns = np.linalg.norm(np.nan_to_num(errors).reshape(runs, -1, 2, 3), axis=-1).T
    mean_squares = np.sum(shifts**2, axis=0) / np.maximum(reached.sum(axis=1), 1)
    return ToleranceStudy(np.sqrt(mean_squares), shifts.max(0), turns.max(0), int((~reached).sum()))
