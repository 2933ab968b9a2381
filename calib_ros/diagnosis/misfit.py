"""How well the robot explains the samples with only its base, tool and artefacts fitted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array, median
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.diagnosis.contact_screen import motion
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.start import best_sightings, start_frames, with_artefacts
from calib_ros.robot.robot import TOOL

_FLOOR = 1e-5


@dataclass(frozen=True)
class Misfit:
    """By channel, the median residual: in radians, or as a share of the motion."""

    sizes: Array
    freedom: float  # equations beyond the unknowns
    values: Array | None = None  # the problem's

    @property
    def worst(self) -> float:
        return float(self.sizes.max())

    @property
    def level(self) -> float:
        return float(np.mean(np.log(self.sizes + _FLOOR)))

    def gain_over(self, other: Misfit) -> float:
        """The most that any channel gains, as a ratio; none if they lose on the whole."""
        if not np.isfinite(self.worst) or self.level >= other.level:
            return 0.0
        return float(np.max((other.sizes + _FLOOR) / (self.sizes + _FLOOR)))


NO_FIT = Misfit(np.array([np.inf]), 0.0)


def misfit(cell: Cell, samples: Samples, geometry: Mapping[str, float]) -> Misfit:
    """`geometry` holds all the robot's parameters but base and tool."""
    try:
        with np.errstate(all="ignore"):
            problem = Problem(cell, samples, geometry)
            return _measured(problem, mounted(problem))
    except (CalibError, np.linalg.LinAlgError):
        return NO_FIT


def geometry_of(cell: Cell, values: Array | None = None) -> dict[str, float]:
    """The robot's values but for base and tool, by name; nominal without `values`."""
    parameters = cell.robot.parameters
    numbers = [p.nominal for p in parameters] if values is None else values.tolist()
    return {p.name: v for p, v in [*zip(parameters, numbers, strict=False)][TOOL.stop :]}


def mounted(problem: Problem) -> Array:
    """The problem's values from closed forms; for contacts, after a few linear steps as well."""
    values = with_artefacts(problem, start_frames(problem))
    for _ in range(2 * (problem.free.any() and best_sightings(problem) is None)):
        channels = problem.linearise(values, [np.ones(len(rows)) for rows in problem.channel_rows])
        slopes = np.vstack([channel.factor for channel in channels])
        offsets = np.concatenate([channel.offset for channel in channels])
        values[problem.free] -= np.linalg.lstsq(slopes, offsets, rcond=1e-3)[0]
    return values


def extent(problem: Problem, values: Array) -> float:
    """The motion that residual lengths are held against, in metres."""
    if (seen := best_sightings(problem)) is not None:
        return float(np.linalg.norm(np.std(seen.positions, axis=0))) + 1e-12
    return motion(problem.cell.robot.tip_poses(values[problem.robot_part], problem.samples))


def _measured(problem: Problem, values: Array) -> Misfit:
    length, residuals = extent(problem, values), problem.in_lengths(values)
    sizes = np.array(
        [
            median(np.linalg.norm(each, axis=1)) / (length if channel.is_length else 1.0)
            for channel, rows, each in zip(
                problem.channels, problem.channel_rows, residuals, strict=True
            )
            if rows.size
        ]
    )
    if not (len(sizes) and np.isfinite(sizes).all()):
        return NO_FIT
    equations = min(
        problem.equations, 6 * len(problem.samples) if problem.image_channels else np.inf
    )
    return Misfit(sizes, equations - int(problem.free.sum()), values)
