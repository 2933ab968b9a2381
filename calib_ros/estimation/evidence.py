"""How probable the samples are under a fit's model, with its parameters integrated out."""

from __future__ import annotations

import numpy as np

from calib_ros.arrays import Array
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.robust import surprise
from calib_ros.estimation.solver import Solution

_SIZE_OF_A_MOVE = 1.0  # the price of choosing it, as a logarithm


def log_evidence(problem: Problem, solution: Solution) -> float:
    """Up to a constant. It compares fits of the same readings, and bears outliers."""
    scales, linearisation = solution.scales, solution.linearisation
    sigmas, posterior = scales.sigmas, solution.posterior
    deviations = linearisation.deviations + posterior.step
    total = -scales.surprise / 2
    if problem.moves:
        sigmas, deviations = _with_likely_moves(problem, solution, sigmas, deviations)
        posterior = linearisation.posterior(scales.noise, sigmas)
        total -= _SIZE_OF_A_MOVE * len(problem.moves.kinds)
    total += np.sum(np.log(np.abs(np.diag(posterior.covariance_root)) / sigmas))
    total -= np.sum((deviations / sigmas) ** 2) / 2
    for residuals, noise in zip(solution.residuals, scales.noise, strict=True):
        misfit = (
            surprise(residuals / noise) if problem.cell.robust else np.sum((residuals / noise) ** 2)
        )
        total -= misfit / 2 + residuals.size * np.log(noise)
    return float(total)


def _with_likely_moves(
    problem: Problem, solution: Solution, sigmas: Array, deviations: Array
) -> tuple[Array, Array]:
    """A move's prior is too wide to matter in the fit, which would count against it without end.

    Here each shift and each turn is judged by a prior of its own size, or of its uncertainty.
    """
    sigmas, deviations = sigmas.copy(), deviations.copy()
    places = (np.cumsum(problem.free) - 1)[problem.moves_part].reshape(-1, 3)
    spreads = np.linalg.norm(solution.posterior.covariance_root, axis=1)
    for own, values in zip(places, solution.values[problem.moves_part].reshape(-1, 3), strict=True):
        deviations[own] = values
        sigmas[own] = max(np.sqrt(np.mean(values**2)), 0.5 * spreads[own].min())
    return sigmas, deviations
