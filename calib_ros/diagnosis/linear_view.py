"""A fit's residuals and slopes, on which one more unknown can be tried without fitting again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import Parameter, Role
from calib_ros.basics.samples import Samples
from calib_ros.corrections.rows import ages
from calib_ros.diagnosis.subsets import some_rows
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.linear import Linearisation, Reduced
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.robust import Loss
from calib_ros.estimation.scales import Scales

MOST_ROWS, ROW = 400, "row"
_ANY_SIZE = Parameter("trial", 0.0, "", Role.GEOMETRY, 1.0)


class LinearView:
    """Its n equations are weighted as in the fit, and whitened by the fit's noise."""

    def __init__(self, fit: Fit, samples: Samples) -> None:
        self.problem = problem = Problem(fit.model.cell, samples)
        known = fit.model.by_name
        self.values = fit.model.values_of(problem.parameters)
        self._noise = np.array([fit.noise[channel.name] for channel in problem.channels])
        problem.share_errors(self.values, fit.model.unmodelled)
        residuals = problem.residuals(self.values)
        loss = Loss.plain(len(residuals))
        if problem.cell.robust:
            loss = Loss.suited_to(residuals, self._noise)
        sizes = [channel.size for channel in problem.channels]
        self._weights = np.concatenate([*map(np.repeat, loss.weights(residuals), sizes)])
        self._channels = np.repeat(np.arange(len(sizes)), [each.size for each in residuals])
        self._factors = np.sqrt(self._weights) / self._noise[self._channels]
        last_rows = [rows.max(axis=1, initial=0) for rows in problem.channel_rows]
        self.rows = np.concatenate([*map(np.repeat, last_rows, sizes)])  # (n,)
        parts: list[list[Array]] = [[] for _ in sizes]
        for channel, _, _, jacobian in problem.jacobians(self.values):
            parts[channel].append(jacobian.reshape(-1, len(self.values)))
        self.slopes = np.vstack([*map(np.vstack, parts)]) * self._factors[:, None]  # (n, P)
        self._errors = self._whitened(residuals)

        self._free = [parameter for parameter in problem.parameters if parameter.free]
        self._deviations = np.array(
            [0.0 if p.is_wide else known[p.name] - p.nominal for p in self._free]
        )
        sigmas = np.array([parameter.sigma_under(fit.tolerances) for parameter in self._free])
        posterior = self._linearisation(None).posterior(self._noise, sigmas)
        # The residuals at the optimum, and (n, F) directions that the parameters could take up.
        self.residuals = self._errors + self.slopes[:, problem.free] @ posterior.step
        self.absorbed = self.slopes[:, problem.free] @ posterior.covariance_root

    def change(self, samples: Samples) -> Array:
        """(n,): by how much the residuals of these slightly different samples differ."""
        changed = Problem(self.problem.cell, samples)
        changed.whitenings = self.problem.whitenings
        return np.nan_to_num(self._whitened(changed.residuals(self.values)) - self._errors)

    def by_joints(self, changes: Callable[[Array], Array]) -> Array:
        """(n, K): the slopes of `Problem.by_joints`."""
        found = self.problem.by_joints(self.values, changes)
        slopes = np.vstack([each.reshape(-1, each.shape[2]) for each in found])
        return np.nan_to_num(slopes) * self._factors[:, None]

    def cost_of(self, change: Array) -> float:
        """The rise in chi-square from this (n,) change of the residuals, after a new fit."""
        return float((2 * self.residuals + change) @ change - np.sum((change @ self.absorbed) ** 2))

    def significances(self, slopes: Array) -> Array:
        """(K,) in sigmas, of unknowns with (K, n) slopes, under the fit's noise and tolerances."""
        squares = np.sum(slopes**2, axis=1)
        unexplained = squares - np.sum((slopes @ self.absorbed) ** 2, axis=1)
        least = 1e-12 * squares + 1e-300
        return np.abs(slopes @ self.residuals) / np.sqrt(np.maximum(unexplained, least))

    def estimate(self, slope: Array) -> tuple[float, float]:
        """That unknown and its sigma, with noise and tolerances estimated anew beside it.

        The sigma allows for typical tolerances, even where the robot seems better than that.
        """
        linearisation = self._linearisation(slope)
        scales, posterior = self._first_scales(_ANY_SIZE).refined(linearisation)
        cautious = replace(scales, factors=np.maximum(scales.factors, 1.0))
        root = linearisation.posterior(scales.noise, cautious.sigmas).covariance_root
        return float(posterior.step[-1]), float(np.linalg.norm(root[-1]))

    def relief(self, slope: Array) -> float:
        """The largest ratio by which that unknown lowers a tolerance, or thrice over a noise."""
        without = self._first_scales().refined(self._linearisation(None))[0]
        beside = self._first_scales(_ANY_SIZE).refined(self._linearisation(slope))[0]
        return float(max([*without.factors / beside.factors, *(without.noise / beside.noise) ** 3]))

    def _first_scales(self, *extra: Parameter) -> Scales:
        """Stated tolerances are estimated too: one part that breaks them is no common factor."""
        unstated = {p.name: p for p in replace(self.problem.cell, tolerances={}).parameters()}
        free = [unstated.get(parameter.name, parameter) for parameter in self._free]
        return Scales.initial(self.problem.channels, [*free, *extra], self._noise)

    def _whitened(self, residuals: list[Array]) -> Array:
        return np.concatenate([each.ravel() for each in residuals]) * self._factors

    def _linearisation(self, extra: Array | None) -> Linearisation:
        slopes, deviations = self.slopes[:, self.problem.free], self._deviations
        if extra is not None:
            slopes, deviations = np.column_stack([slopes, extra]), np.append(deviations, 0.0)
        channels = []
        for index, noise in enumerate(self._noise):
            own = self._channels == index
            both = noise * np.column_stack([slopes[own], self._errors[own]])
            channels.append(Reduced.of(both.T @ both, self._weights[own].sum()))
        room = np.full(len(deviations), np.inf)
        return Linearisation(channels, deviations, -room, room)


_VIEWS: WeakKeyDictionary[Fit, LinearView] = WeakKeyDictionary()


def view_of(fit: Fit, samples: Samples) -> LinearView:
    """At some of the fit's own samples, with columns that give each row's number and age."""
    if fit not in _VIEWS:
        numbered = samples.with_columns({ROW: np.arange(len(samples)), "age": ages(samples)})
        _VIEWS[fit] = LinearView(fit, some_rows(numbered, MOST_ROWS))
    return _VIEWS[fit]
