"""Whether live samples still agree with a calibration, and if not, what has moved."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError
from calib_ros.basics.parameters import Role
from calib_ros.basics.samples import Samples
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.problem import Problem
from calib_ros.robot.robot import BASE, TOOL

WINDOW = 20  # samples
_SPANS = (6, 10, 14, WINDOW)  # the change may lie this many samples back
_RAISED = 2.5  # times the usual misfit, in most of a span: one bad sample is no drift
_ALARM = 20.0  # the log of the odds against no change
_DECISIVE = 5.0  # likewise, of one cause against the next
_SIZES = np.geomspace(1e-6, 1.0, 40)  # of a change, in metres or radians


@dataclass(frozen=True)
class Drift:
    count: int  # samples in the window
    error: float  # their RMS distance from the prediction, in metres
    expected: float  # the same, from the noise and the calibration's uncertainty
    has_drifted: bool = False
    cause: str = ""  # base, tool or geometry; empty while the poses do not tell them apart


@dataclass(frozen=True)
class _Seen:
    residuals: Array  # (k,), in noise sigmas
    slopes: Array  # (k, P), likewise
    misfit: float  # its chi-square for each component, with the calibration's uncertainty
    squared_error: float
    squared_expected: float


class DriftMonitor:
    def __init__(self, fit: Fit) -> None:
        if not fit.model.cell.sees_world:
            raise CellError("Drift can be watched only in a cell with a tracker.")
        self._fit, self._window = fit, deque[_Seen](maxlen=WINDOW)
        count = len(fit.model.robot_values)
        # The robot's parameters, and then those of its instruments.
        self._lasting = [
            index
            for index, parameter in enumerate(fit.model.parameters)
            if index < count or parameter.role is Role.INSTRUMENT
        ]
        covariance = fit.model.covariance[np.ix_(self._lasting, self._lasting)]
        variances, directions = np.linalg.eigh(covariance)
        self._root = directions * np.sqrt(np.maximum(variances, 0.0))
        self._causes = {"base": BASE, "tool": TOOL, "geometry": slice(TOOL.stop, count)}

    def add(self, sample: Samples) -> Drift:
        """Take one sample in, and judge the latest ones."""
        self._window.append(self._see(sample))
        window = list(self._window)
        error, expected = np.sqrt(
            np.mean([(s.squared_error, s.squared_expected) for s in window], axis=0)
        )
        spans = [
            n
            for n in _SPANS
            if n <= len(window) and np.median([s.misfit for s in window[-n:]]) > _RAISED
        ]
        if not spans:
            return Drift(len(window), error, expected)
        odds = self._log_odds(window)
        second, best = sorted(odds, key=odds.__getitem__)[-2:]
        is_clear = odds[best] > max(_ALARM, odds[second] + _DECISIVE) and spans[-1] >= _SPANS[1]
        return Drift(len(window), error, expected, odds[best] > _ALARM, best if is_clear else "")

    def _see(self, sample: Samples) -> _Seen:
        model = self._fit.model
        problem, known = (
            Problem(model.cell, model.cell.resolved(sample, model.by_name)),
            model.by_name,
        )
        values = np.array([known.get(p.name, p.nominal) for p in problem.parameters])
        if problem.image_channels:
            return self._see_image(problem, values)
        parts = [(problem.channels[c], r, j) for c, _, r, j in problem.jacobians(values)]
        riders = [each.name for each in model.cell.measurements if each.rides_along]
        parts.sort(key=lambda part: part[0].measurement in riders)
        noise = np.concatenate(
            [
                np.full(r.size, self._fit.noise.get(c.name) or c.stated_noise or 1e-4)
                for c, r, _ in parts
            ]
        )
        beyond = np.diag(model.beyond_the_maps(sample)[0]).reshape(2, 3).mean(axis=1)
        is_angle = np.concatenate([np.full(r.size, int(c.unit == "rad")) for c, r, _ in parts])
        noise = np.sqrt(noise**2 + beyond[is_angle])
        residuals = np.concatenate([r.ravel() for _, r, _ in parts]) / noise
        slopes = (
            np.concatenate([self._by_lasting(problem, j) for _, _, j in parts]) / noise[:, None]
        )
        doubt = slopes @ self._root
        covariance = np.eye(len(noise)) + doubt @ doubt.T
        misfit = float(residuals @ np.linalg.solve(covariance, residuals)) / len(noise)
        points, lengths = len(parts[0][1]), slice(parts[0][1].size)
        error = np.sum((residuals * noise)[lengths] ** 2) / points
        return _Seen(
            residuals,
            slopes,
            misfit,
            error,
            np.sum((np.diag(covariance) * noise**2)[lengths]) / points,
        )

    def _see_image(self, problem: Problem, values: Array) -> _Seen:
        """As six numbers: the part of the residuals that a pose can explain."""
        model, [index] = self._fit.model, problem.image_channels
        seen = problem.in_image(index, values)
        axes, by_pose = np.linalg.qr(seen.slopes.reshape(-1, 6))
        own = (
            np.diag(np.repeat(model.unmodelled, 3) ** 2) + model.beyond_the_maps(problem.samples)[0]
        )
        noise = self._fit.noise[problem.channels[index].name] ** 2 * np.eye(len(by_pose))
        root = np.linalg.cholesky(noise + by_pose @ own @ by_pose.T)
        jacobian = next(each[3] for each in problem.jacobians(values) if each[0] == index)
        residuals = np.linalg.solve(root, seen.residuals.ravel() @ axes)
        slopes = np.linalg.solve(root, axes.T @ self._by_lasting(problem, jacobian))
        doubt = slopes @ self._root
        covariance = np.eye(len(root)) + doubt @ doubt.T
        misfit = float(residuals @ np.linalg.solve(covariance, residuals)) / len(root)
        area = np.mean(seen.pixel_sizes**2) / len(seen.rows)
        squares = np.sum((root @ residuals) ** 2), np.trace(root @ covariance @ root.T)
        return _Seen(residuals, slopes, misfit, area * squares[0], area * squares[1])

    def _by_lasting(self, problem: Problem, jacobian: Array) -> Array:
        """(M k, lasting), of an (M, k, P) Jacobian by the problem's parameters."""
        places = {parameter.name: index for index, parameter in enumerate(problem.parameters)}
        names = [self._fit.model.parameters[index].name for index in self._lasting]
        padded = np.pad(jacobian.reshape(-1, len(places)), ((0, 0), (0, 1)))
        return padded[:, [places.get(name, -1) for name in names]]

    def _log_odds(self, window: list[_Seen]) -> dict[str, float]:
        """For each cause: of its likeliest change, at its likeliest time, against none."""
        residuals, slopes = (
            np.concatenate([s.residuals for s in window]),
            np.vstack([s.slopes for s in window]),
        )
        doubt = slopes @ self._root
        whitening = np.linalg.inv(np.linalg.cholesky(np.eye(len(residuals)) + doubt @ doubt.T))
        starts = np.cumsum([0, *(len(seen.residuals) for seen in window[:-3])])
        since = (np.arange(len(residuals)) >= starts[:, None])[..., None]
        odds = {}
        for cause, part in self._causes.items():
            changes = whitening @ (since * slopes[:, part])
            strengths, directions = np.linalg.eigh(changes.transpose(0, 2, 1) @ changes)
            pulls = ((whitening @ residuals @ changes)[:, None] @ directions) ** 2
            variances = _SIZES[:, None] ** 2
            gains = variances * np.maximum(strengths[:, None], 0.0)
            odds[cause] = float(
                np.max(np.sum(pulls * variances / (1 + gains) - np.log1p(gains), axis=2)) / 2
            )
        return odds
