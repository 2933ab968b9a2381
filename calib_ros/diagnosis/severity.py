"""Whether a small change or factor is real, and whether it matters enough to refuse a result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array, median
from calib_ros.basics.parameters import GEOMETRY_FAMILIES, TYPICAL_TOLERANCES
from calib_ros.basics.samples import Samples
from calib_ros.corrections.rows import without_epochs
from calib_ros.diagnosis import factors
from calib_ros.diagnosis.misfit import extent
from calib_ros.diagnosis.subsets import some_rows
from calib_ros.diagnosis.trial import Trial, is_unusual
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.problem import Problem

ODDS, SURE_ODDS = 8.0, 20.0  # their logarithms, against the samples as they are
# How far it moves the predictions, in RMS residuals. A real robot's gains are seldom exact, so a
# factor on a joint must matter anyway.
_NEGLIGIBLE, _MATTERS, _MATTERS_ANYWAY = 0.25, 1.0, 2.5
_DISTORTED = 3.0  # times the tolerance that the geometry needs without the mistake


@dataclass(frozen=True)
class Severity:
    is_real: bool
    is_decisive: bool
    effect: tuple[float, float]  # one sigma on each axis, in metres and radians


def severity(fit: Fit, other: Trial, samples: Samples) -> Severity:
    ratio, effect = _effect(fit, other, samples)
    reading, is_scale = other.reading, other.reading.scale != 1
    is_distorted = any(
        size > _DISTORTED * max(other.fit.tolerances[name], TYPICAL_TOLERANCES[name])
        for name, size in fit.tolerances.items()
        if name in GEOMETRY_FAMILIES
    )
    # A real robot's own errors follow its path, and so can pass for a change in time.
    likeness = _likeness_of_neighbours(other)
    odds = (other.evidence - fit.evidence) * (1 - likeness) / (1 + likeness)
    is_decisive = (
        ratio > _MATTERS_ANYWAY * (1 if odds > SURE_ODDS else 2)
        or (odds > SURE_ODDS and is_distorted and not is_unusual(other.fit))
        or (ratio > _MATTERS and (is_scale or odds > SURE_ODDS) and not reading.joints)
    )
    # Contacts see so little that an instrument's own errors can pass for any small factor.
    is_believable = fit.model.cell.sees_world or bool(reading.rows.as_section())
    is_real = is_scale or (odds > ODDS and ratio > _NEGLIGIBLE)
    return Severity(is_real and is_believable and not is_unusual(other.fit), is_decisive, effect)


def _likeness_of_neighbours(found: Trial) -> float:
    """The correlation of each row's residual with the next one's, from 0 up."""
    problem = Problem(found.fit.model.cell, found.samples)
    residuals = problem.residuals(found.fit.model.values)[0]
    if problem.channels[0].unit == "px":
        rows = problem.channel_rows[0][:, 0]
        residuals = np.add.reduceat(residuals, np.flatnonzero(np.diff(rows, prepend=-1)))
    units = residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300)
    return float(np.clip(np.mean(np.sum(units[1:] * units[:-1], axis=1)), 0.0, 0.99))


def _effect(fit: Fit, best: Trial, samples: Samples) -> tuple[float, tuple[float, float]]:
    """How far the fit's predictions are from those of the trial: the most in RMS residuals, and
    as one sigma on each axis in metres and radians."""
    ours, theirs = (
        _present_residuals(each, some_rows(rows, factors.MOST_ROWS))
        for each, rows in ((fit, samples), (best.fit, best.samples))
    )
    problem, ratio, sizes = Problem(fit.model.cell, samples), 0.0, {"m": 0.0, "rad": 0.0}
    for channel, one, other in zip(problem.channels, ours, theirs, strict=True):
        size = float(np.sqrt(np.mean((one - other) ** 2)))
        unit = "m" if channel.is_length else "rad"
        ratio, sizes[unit] = (
            max(ratio, size / best.fit.scatter[channel.name]),
            max(sizes[unit], size),
        )
    if best.reading.scale != 1:
        error = abs(best.reading.scale - 1)
        lengths = min(best.fit.noise[c.name] for c in problem.channels if c.unit == "m")
        ratio = error * extent(problem, fit.model.values) / lengths
        sizes["m"] = max(sizes["m"], error * reach(fit, samples))
    return ratio, (sizes["m"], sizes["rad"])


def reach(fit: Fit, samples: Samples) -> float:
    """By how much a scale error of one would move the tool, on each axis."""
    points = fit.model.poses(some_rows(samples, 100))[:, :3, 3]
    if not fit.model.cell.sees_world:
        points = points - points.mean(axis=0)
    return median(np.linalg.norm(points, axis=1)) / 3**0.5


def _present_residuals(fit: Fit, samples: Samples) -> list[Array]:
    """With base and tool where they stand now, at every row."""
    problem = Problem(fit.model.cell, without_epochs(samples))
    return problem.in_lengths(fit.model.values_of(problem.parameters))
