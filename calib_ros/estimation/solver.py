"""Levenberg-Marquardt on the posterior, with scales and robust weights renewed at each step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import nominal_values
from calib_ros.estimation.linear import MANY, Linearisation, Posterior
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.robust import Loss, scatter
from calib_ros.estimation.scales import Scales

# A step that gains less chi-square than this moves no prediction by 1% of its own sigma.
_CONVERGED = 1e-4
_CONVERGED_IF_MANY = 0.05  # spread over hundreds of unknowns, this moves one by about as little
# Where no step lowers the cost, the values still count as a minimum if the promise was this small.
_STALLED = 0.1
# A step that is far smaller than the last and gains what it promised, to within this, leaves
# nothing for another. That saves the linearisation which would only confirm it.
_AS_PROMISED = 3e-3
MOST_ITERATIONS = 100
_MOST_DAMPINGS = 12


@dataclass(frozen=True, eq=False)
class Solution:
    values: Array  # (P,)
    residuals: list[Array]
    weights: list[Array]
    scales: Scales
    linearisation: Linearisation
    posterior: Posterior
    prior_means: Array  # (F,)
    converged: bool
    history: list[list[float]]  # each channel's RMS before each update, and at the end


@dataclass(frozen=True, eq=False)
class _Point:
    values: Array
    residuals: list[Array]


class Solver:
    def __init__(self, problem: Problem, most_iterations: int = MOST_ITERATIONS) -> None:
        self._problem, self._most_iterations = problem, most_iterations
        self._free = [parameter for parameter in problem.parameters if parameter.free]
        self._lower = np.array([parameter.lower for parameter in self._free])
        self._upper = np.array([parameter.upper for parameter in self._free])

    def solve(self, start: Array, variances: Array | None = None) -> Solution:
        """From (P,) values at which every pose can be reached. The (F,) `variances` that an
        earlier fit gave them, NaN for new ones, bring its scales along."""
        point, scales = self._begin(start)
        if variances is not None:
            scales = scales.resumed((start[self._problem.free] - self._nominal) ** 2 + variances)
        converged, history, last_gain = False, [], 0.0
        for _ in range(self._most_iterations):
            history.append(_rms(point))
            loss = self._loss(point, scales.noise)
            linearisation = self._linearise(point, loss)
            scales, posterior = scales.refined(linearisation)
            if posterior.gain < (_CONVERGED_IF_MANY if len(self._free) > MANY else _CONVERGED):
                last = self._moved(point.values, posterior.step)
                if np.isfinite(self._cost(last, loss, scales)):
                    point = last
                converged = True
                break
            found = self._descend(point, loss, scales, linearisation, posterior)
            if found is None:
                converged = posterior.gain < _STALLED
                break
            better, surprise = found[0], found[1] - posterior.gain
            is_quadratic = (
                abs(surprise) < _AS_PROMISED and posterior.gain**2 < _AS_PROMISED * last_gain
            )
            point, last_gain = better, posterior.gain
            if is_quadratic and all(each.min() == 1 for each in loss.weights(point.residuals)):
                converged = True
                break
        return Solution(
            values=point.values,
            residuals=point.residuals,
            weights=loss.weights(point.residuals),
            scales=scales,
            linearisation=linearisation,
            posterior=posterior,
            prior_means=self._nominal,
            converged=converged,
            history=[*history, _rms(point)],
        )

    def seen_from(self, solution: Solution) -> Solution:
        """The solution of this problem with fewer free parameters, with this one's uncertainty."""
        point, scales = self._begin(solution.values)
        linearisation = self._linearise(point, self._loss(point, solution.scales.noise))
        scales, posterior = scales.refined(linearisation)
        return replace(solution, scales=scales, linearisation=linearisation, posterior=posterior)

    def _begin(self, start: Array) -> tuple[_Point, Scales]:
        # An unknown rotation has no nominal value worth a pull: that would only lead the fit on
        # long detours where the samples leave the rotation free.
        is_open = [parameter.is_wide and parameter.unit == "rad" for parameter in self._free]
        self._nominal = np.where(is_open, start[self._problem.free], nominal_values(self._free))
        point = self._moved(start, np.zeros(len(self._free)))
        return point, Scales.initial(self._problem.channels, self._free, scatter(point.residuals))

    def _loss(self, point: _Point, noise: Array) -> Loss:
        if self._problem.cell.robust:
            return Loss.suited_to(point.residuals, noise)
        return Loss.plain(len(noise))

    def _descend(
        self,
        point: _Point,
        loss: Loss,
        scales: Scales,
        linearisation: Linearisation,
        posterior: Posterior,
    ) -> tuple[_Point, float] | None:
        """A point of lower cost, with as little damping as finds one; and how much lower."""
        cost, damping = self._cost(point, loss, scales), 0.0
        for _ in range(_MOST_DAMPINGS):
            trial = self._moved(point.values, posterior.step)
            trial_cost = self._cost(trial, loss, scales)
            if np.isfinite(trial_cost) and trial_cost >= cost:
                # Parameters that trade against each other form a curved valley. A good step along
                # it climbs the side, so look one step further before giving it up.
                ahead = self._linearise(trial, loss, weighted_as=point)
                step = ahead.posterior(scales.noise, scales.sigmas, damping).step
                trial = self._moved(trial.values, step)
                trial_cost = self._cost(trial, loss, scales)
            if trial_cost < cost:
                return trial, cost - trial_cost
            # The curvature along the failed step: this much damping about halves it.
            damping = max(4 * damping, posterior.gain / (posterior.step @ posterior.step + 1e-300))
            posterior = linearisation.posterior(scales.noise, scales.sigmas, damping)
        return None

    def _moved(self, values: Array, step: Array) -> _Point:
        free, moved = self._problem.free, values.copy()
        moved[free] = np.clip(values[free] + step, self._lower, self._upper)
        return _Point(moved, self._problem.residuals(moved))

    def _linearise(
        self, point: _Point, loss: Loss, weighted_as: _Point | None = None
    ) -> Linearisation:
        weights = loss.weights((weighted_as or point).residuals)
        free = point.values[self._problem.free]
        return Linearisation(
            self._problem.linearise(point.values, weights),
            deviations=free - self._nominal,
            room_below=self._lower - free,
            room_above=self._upper - free,
        )

    def _cost(self, point: _Point, loss: Loss, scales: Scales) -> float:
        deviations = (point.values[self._problem.free] - self._nominal) / scales.sigmas
        return loss.cost(point.residuals, scales.noise) + float(deviations @ deviations)


def _rms(point: _Point) -> list[float]:
    return [float(np.linalg.norm(each) / np.sqrt(len(each))) for each in point.residuals]
