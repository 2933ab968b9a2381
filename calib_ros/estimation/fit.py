"""The fit of a cell to its samples."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import SolveError
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.evidence import log_evidence
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.robust import OUTLIER_WEIGHT
from calib_ros.estimation.size_gauge import SizeGauge
from calib_ros.estimation.solver import MOST_ITERATIONS, Solution, Solver
from calib_ros.estimation.start import require_solvable, start_frames, with_artefacts
from calib_ros.mechanisms.robot import require_reached
from calib_ros.parameters import TYPICAL_TOLERANCES, Role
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
    history: Mapping[str, Sequence[float]]  # by channel: the RMS before each update, and at the end

    # (rows, free parameters): the root of the samples' information, in noise sigmas. Not stored.
    information_root: Array = field(default_factory=lambda: np.empty((0, 0)))
    evidence: float = np.nan  # see `log_evidence`. Not stored.

    @property
    def iterations(self) -> int:
        return max(map(len, self.history.values()), default=1) - 1


def fit(
    cell: Cell,
    samples: Samples,
    *,
    start: Model | None = None,
    most_iterations: int = MOST_ITERATIONS,
    left_nominal: Collection[str] = (),
) -> Fit:
    """Identify the cell's parameters, with their covariance.

    The samples are `cell.prepared`. No guess is needed. A `start`, such as a fit to nearly the
    same samples, only saves time. Parameters that are `left_nominal` keep that value, and the
    uncertainty of free ones.
    """
    problem = Problem(cell, samples)
    require_solvable(problem)
    with named_breakdown():
        if not left_nominal:
            return _summarised(problem, _solve(problem, start, most_iterations))
        nominal = {p.name: p.nominal for p in problem.parameters if p.name in left_nominal}
        held = Problem(cell, samples, nominal)
        solution = _solve(held, start, most_iterations)
        problem.size_gauge = held.size_gauge
        return _summarised(problem, Solver(problem).seen_from(solution))


@contextmanager
def named_breakdown() -> Iterator[None]:
    try:
        with np.errstate(over="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise SolveError(
            f"The fit broke down ({error}). Look for absurd values in the samples, and check "
            "that they and the cell file are in metres and radians."
        ) from error


def _solve(problem: Problem, start: Model | None, most_iterations: int) -> Solution:
    robot = problem.robot_part
    if start is not None:
        known = start.by_name
        own = [
            known.get(p.name, p.nominal) if p.free else p.nominal for p in problem.parameters[robot]
        ]
        values = with_artefacts(problem, np.array(own), start)
        require_reached(problem.cell.robot.tip_poses(values[robot], problem.samples))
    else:
        values = with_artefacts(problem, start_frames(problem))
        open_roles = {p.role for p in problem.parameters[robot] if p.free and p.is_wide}
        if Role.TIMING in open_roles or (open_roles and not problem.cell.sees_world):
            # No closed form finds these. Far from them, the geometry would take the blame.
            mounting = Problem(replace(problem.cell, only_base_and_tool=True), problem.samples)
            mounted = Solver(mounting, most_iterations).solve(values)
            values = with_artefacts(problem, mounted.values[robot])
    if problem.lacks_length:
        problem.size_gauge = SizeGauge(problem.cell.robot, values)
    solution = Solver(problem, most_iterations).solve(values)
    if problem.moves_part.start > robot.stop:
        # A ball can start on the wrong side of its patch while the geometry is still far off.
        again = with_artefacts(problem, solution.values[robot])
        if _squares(problem.residuals(again)) < 0.9 * _squares(solution.residuals):
            other = Solver(problem, most_iterations).solve(again)
            return min(solution, other, key=lambda each: _squares(each.residuals))
    return solution


def _squares(residuals: Sequence[Array]) -> float:
    return sum(float(np.sum(each**2)) for each in residuals)


def _summarised(problem: Problem, solution: Solution) -> Fit:
    scales = solution.scales
    root = scales.covariance_root(solution.linearisation, solution.posterior)
    covariance = np.zeros((len(problem.parameters),) * 2)
    covariance[np.ix_(problem.free, problem.free)] = root @ root.T
    if not (np.isfinite(solution.values).all() and np.isfinite(covariance).all()):
        raise FloatingPointError("its result is not finite")
    estimated = {
        family: TYPICAL_TOLERANCES[family] * float(factor)
        for family, factor in zip(scales.families, scales.factors, strict=True)
    }
    seen = np.vstack([channel.factor for channel in solution.linearisation.channels])
    unmodelled = (_excess(problem, scales.noise, "m"), _excess(problem, scales.noise, "rad"))
    whitened = zip(solution.linearisation.channels, scales.noise, strict=True)
    strengths = np.linalg.svd(seen, compute_uv=False)
    return Fit(
        model=Model(problem.cell, problem.parameters, solution.values, covariance, unmodelled),
        noise={c.name: float(n) for c, n in zip(problem.channels, scales.noise, strict=True)},
        tolerances={**problem.cell.tolerances, **estimated},
        outliers=_outliers(problem, solution),
        information_root=np.vstack([channel.factor / noise for channel, noise in whitened]),
        evidence=log_evidence(problem, solution),
        equations=problem.equations,
        rank=int(np.sum(strengths > 1e-6 * strengths.max(initial=0.0))),
        converged=bool(solution.converged),
        history={
            c.name: [row[i] for row in solution.history] for i, c in enumerate(problem.channels)
        },
    )


def _excess(problem: Problem, noise: Array, unit: str) -> float:
    pairs = zip(problem.channels, noise.tolist(), strict=True)
    stated = [(c.stated_noise, level) for c, level in pairs if c.stated_noise and c.unit == unit]
    return max((max(level**2 - own**2, 0.0) ** 0.5 for own, level in stated), default=0.0)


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
