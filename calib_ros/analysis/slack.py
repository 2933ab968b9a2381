"""Which cable was slack in a sample that is an outlier."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.problem import Problem

_STEP = 1e-6  # metres
_ROUNDS = 3
_MOST_ROWS = 200
_EXPLAINED = 0.1  # the share of a row's chi-square that may remain, beyond what noise leaves
_TIED = 6.0  # in chi-square


def with_slack_cables(fit: Fit, samples: Samples) -> Fit:
    """An outlier names the cable which, had it been shorter, would explain its whole row."""
    cell, rows = fit.model.cell, np.unique([each.row for each in fit.outliers])[:_MOST_ROWS]
    if not (cell.robot.mechanism.has_cables and len(rows)):
        return fit
    if any(each.shape[1] > 1 for each in Problem(cell, samples).channel_rows):
        return fit  # a length between two samples does not say which one is at fault
    own = samples[rows]

    def errors(changes: Array) -> tuple[Array, Array]:
        """(k,) residuals in sigmas, and the row of each."""
        problem = Problem(cell, replace(own, joints=own.joints + changes))
        found = problem.residuals(fit.model.values_of(problem.parameters))
        parts = [
            (np.nan_to_num(each.ravel() / fit.noise[c.name], nan=1e6), np.repeat(places, c.size))
            for c, places, each in zip(problem.channels, problem.channel_rows, found, strict=True)
            if places.size
        ]
        return np.concatenate([part[0] for part in parts]), np.concatenate([p[1] for p in parts])

    before, places = errors(np.zeros(1))
    left = np.empty(own.joints.shape)
    for cable, shorter in enumerate(np.diag(-1 / cell.robot.mechanism.joints.scale)):
        slack, residuals = np.zeros((len(rows), 1)), before
        for _ in range(_ROUNDS):
            slopes = (errors((slack + _STEP) * shorter)[0] - residuals) / _STEP
            steps = np.bincount(places, slopes * residuals) / (
                np.bincount(places, slopes**2) + 1e-9
            )
            slack = np.maximum(slack - steps[:, None], 0.0)
            residuals = errors(slack * shorter)[0]
        left[:, cable] = np.bincount(places, residuals**2)
    least, names = left.min(axis=1, keepdims=True), np.array(cell.joint_names)
    allowed = np.bincount(places, _EXPLAINED * before**2 + 1)[:, None]
    is_named = (left < least * 1.5 + _TIED) & (least < allowed)
    named = {
        row: " or ".join(names[each]) for row, each in zip(rows.tolist(), is_named, strict=True)
    }
    return replace(
        fit, outliers=tuple(replace(o, cable=named.get(o.row, "")) for o in fit.outliers)
    )
