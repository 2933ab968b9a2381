"""Fits to parts of the samples, from one linearisation of the fit to all of them."""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from calib_ros.arrays import Array
from calib_ros.estimation.fit import Fit, fit, named_breakdown
from calib_ros.estimation.linear import Linearisation, Reduced
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.solver import Solution
from calib_ros.samples import Samples

_SCALE_ROUNDS = 6
_AMPLE = 1.5  # equations for each one that the fit needs; with fewer, a part is fitted anew
# How far the true chi-square may be from the linear one: a few units, or a share of it.
_AS_PROMISED, _SHARE_AS_PROMISED = 3.0, 0.01

_BY_SOLUTION: WeakKeyDictionary[Solution, list[Model]] = WeakKeyDictionary()


def fold_models(whole: Fit, samples: Samples, folds: Array) -> list[Model]:
    """For each fold, the fit to the others. A fit has one set of folds, so they are made once."""
    if whole.origin is not None and whole.origin[1] in _BY_SOLUTION:
        return _BY_SOLUTION[whole.origin[1]]
    refits = Refits(whole, samples, folds)
    models = [refits.model(np.setdiff1d(folds, fold)) for fold in np.unique(folds)]
    if whole.origin is not None:
        _BY_SOLUTION[whole.origin[1]] = models
    return models


class Refits:
    """`blocks` is (N,) labels from 0 up. Any set of blocks can then be fitted at little cost.

    One Gauss-Newton step, with the scales estimated anew, leads from the whole fit to that of the
    part. Where the residuals then differ from what the step promised, the part is fitted in full.
    """

    def __init__(self, whole: Fit, samples: Samples, blocks: Array) -> None:
        self._whole, self._samples, self._blocks = whole, samples, blocks
        if whole.origin is not None:
            problem, solution = whole.origin
            # An observation without a row, such as a known distance, is in every part.
            self._places = [
                blocks[rows[:, 0]] if rows.size else np.full(len(rows), -1)
                for rows in problem.channel_rows
            ]
            self._sums = problem.normal_equations(solution.values, solution.weights, self._places)

    def model(self, blocks: Array) -> Model:
        """Fitted to the rows of these blocks. Raises `CalibError` if they are too few."""
        whole, rows = self._whole, np.isin(self._blocks, blocks)
        if whole.origin is not None and rows.mean() * whole.equations > _AMPLE * whole.rank:
            with named_breakdown():
                if (found := self._stepped(*whole.origin, [-1, *blocks.tolist()])) is not None:
                    return found
        return fit(whole.model.cell, self._samples[rows], start=whole.model).model

    def _stepped(self, problem: Problem, solution: Solution, blocks: list[int]) -> Model | None:
        free = np.flatnonzero(problem.free)
        weights = [
            w * np.isin(p, blocks) for w, p in zip(solution.weights, self._places, strict=True)
        ]
        if not all(each.any() for each in weights):
            return None
        sums = [np.sum([own[b] for b in blocks if b in own], axis=0) for own in self._sums]
        counts = [c.size * w.sum() for c, w in zip(problem.channels, weights, strict=True)]
        channels = [Reduced.of(*each) for each in zip(sums, counts, strict=True)]
        # Artefacts that only the other rows touch are left out, to be placed anew.
        touched = sum(
            np.diag(s)[:-1] for s, r in zip(sums, problem.channel_rows, strict=True) if r.size
        )
        is_absent = (free >= problem.robot_part.stop) & (touched == 0)
        present, bounds = solution.values[free], [problem.parameters[i] for i in free]
        linearisation = Linearisation(
            channels,
            np.where(is_absent, 0.0, present - solution.prior_means),
            np.array([parameter.lower for parameter in bounds]) - present,
            np.array([parameter.upper for parameter in bounds]) - present,
        )
        scales, posterior = solution.scales.refined(linearisation, _SCALE_ROUNDS)
        values = solution.values.copy()
        values[free] += posterior.step
        residuals = problem.residuals(values)
        for channel, own, weight, noise in zip(
            channels, residuals, weights, scales.noise, strict=True
        ):
            promised = channel.squares(posterior.step) / noise**2
            true = weight @ np.sum(own**2, axis=1) / noise**2
            if not abs(true - promised) < _AS_PROMISED + _SHARE_AS_PROMISED * promised:
                return None
        covariance = np.zeros((len(values),) * 2)
        covariance[np.ix_(free, free)] = posterior.covariance_root @ posterior.covariance_root.T
        kept = np.setdiff1d(np.arange(len(values)), free[is_absent])
        model = self._whole.model
        return replace(
            model,
            parameters=tuple(model.parameters[index] for index in kept),
            values=values[kept],
            covariance=covariance[np.ix_(kept, kept)],
        )
