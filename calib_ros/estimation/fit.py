"""The fit of a cell to its samples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib_ros.errors import SolveError
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.robust import OUTLIER_WEIGHT
from calib_ros.estimation.solver import Solution, Solver
from calib_ros.estimation.start import require_solvable, starting_values
from calib_ros.parameters import TYPICAL_TOLERANCES
from calib_ros.samples import Samples


@dataclass(frozen=True)
class Outlier:
    row: int  # counted from 0
    channel: str
    error: float
    unit: str


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    noise: Mapping[str, float]  # by channel: one sigma of a component, stated or estimated
    tolerances: Mapping[str, float]  # by family: one sigma, stated or estimated
    outliers: tuple[Outlier, ...]
    equations: int
    rank: int  # how many combinations of parameters the samples see
    converged: bool
    iterations: int


def fit(cell: Cell, samples: Samples, *, start: Model | None = None) -> Fit:
    """Identify the cell's parameters, with their covariance.

    No guess is needed. A `start`, such as a fit to nearly the same samples, only saves time.
    """
    problem = Problem(cell, samples)
    require_solvable(problem)
    try:
        with np.errstate(over="raise"):
            if start is None:
                values = starting_values(problem)
            else:
                known = start.by_name
                values = np.array(
                    [known[p.name] if p.free else p.nominal for p in problem.parameters]
                )
            return _summarised(problem, Solver(problem).solve(values))
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SolveError(
            f"The fit broke down ({error}). Look for absurd values in the samples, and check "
            "that they and the cell file are in metres and radians."
        ) from error


def _summarised(problem: Problem, solution: Solution) -> Fit:
    root, scales = solution.posterior.covariance_root, solution.scales
    covariance = np.zeros((len(problem.parameters),) * 2)
    covariance[np.ix_(problem.free, problem.free)] = root @ root.T
    if not (np.isfinite(solution.values).all() and np.isfinite(covariance).all()):
        raise FloatingPointError("its result is not finite")
    estimated = {
        family: TYPICAL_TOLERANCES[family] * float(factor)
        for family, factor in zip(scales.families, scales.factors, strict=True)
    }
    seen = np.vstack([channel.factor for channel in solution.linearisation.channels])
    strengths = np.linalg.svd(seen, compute_uv=False)
    return Fit(
        model=Model(problem.cell, problem.parameters, solution.values, covariance),
        noise={c.name: float(n) for c, n in zip(problem.channels, scales.noise, strict=True)},
        tolerances={**problem.cell.tolerances, **estimated},
        outliers=_outliers(problem, solution),
        equations=sum(residuals.size for residuals in solution.residuals),
        rank=int(np.sum(strengths > 1e-6 * strengths.max(initial=0.0))),
        converged=bool(solution.converged),
        iterations=solution.iterations,
    )


def _outliers(problem: Problem, solution: Solution) -> tuple[Outlier, ...]:
    found = [
        Outlier(int(row), channel.name, float(np.linalg.norm(residuals[index])), channel.unit)
        for channel, rows, residuals, weights in zip(
            problem.channels,
            problem.channel_rows,
            solution.residuals,
            solution.weights,
            strict=True,
        )
        for index in np.flatnonzero(weights < OUTLIER_WEIGHT)
        for row in rows[index]
    ]
    return tuple(sorted(found, key=lambda outlier: outlier.row))
