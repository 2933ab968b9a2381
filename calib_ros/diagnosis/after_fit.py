"""Mistakes that a fit can hide: in its noise, in its outliers, or in a distorted geometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calib_ros.arrays import Array, median
from calib_ros.corrections.rows import without_epochs
from calib_ros.diagnosis import before_fit, factors, instrument_mistakes, over_time
from calib_ros.diagnosis.choice import likeliest, merit
from calib_ros.diagnosis.linear_view import LinearView
from calib_ros.diagnosis.misfit import extent, geometry_of
from calib_ros.diagnosis.mistake import Diagnosis
from calib_ros.diagnosis.search import Search
from calib_ros.diagnosis.subsets import Subset, some_rows, subsets
from calib_ros.diagnosis.trial import Trial, trial
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.problem import Problem
from calib_ros.geometry import transforms
from calib_ros.parameters import TYPICAL_TOLERANCES
from calib_ros.samples import Samples

_ODDS, _SURE_ODDS = 8.0, 20.0  # their logarithms, against the samples as they are
_SUSPECT = 0.01  # a misfit of the nominal robot
_WELL_EXPLAINED = 4.0  # times less error after the fit than before
_UNUSUAL = 8.0  # typical tolerances
_UNEXPLAINED = 0.03  # of the motion, or radians
_WORTH_A_FIT = 1.25  # times less misfit
_WEAK = 30.0  # noise sigmas by which a joint moves what is measured
# How far a change must move the predictions, in RMS residuals, before it is refused: where the
# residuals are plain noise, and where they are a real robot's, whose gains are seldom exact.
_MATTERS, _MATTERS_ANYWAY = 1.0, 2.5
_NEGLIGIBLE = 0.25


def after_fit(fit: Fit, samples: Samples, *, was_searched: bool) -> Diagnosis | None:
    """`was_searched` says that the nominal robot has been tried on other readings already."""
    if len(samples) < 4:
        return None
    cell = fit.model.cell
    view = LinearView(fit, some_rows(over_time.numbered(samples), factors.MOST_ROWS))
    explained = is_explained(fit, view.problem)
    found = [
        each
        for subset in subsets(cell, samples)
        for each in _other_readings(fit, samples, subset, was_searched)
        if each.evidence > fit.evidence + _SURE_ODDS
    ]
    certain = list(found)
    if not any(_closer(each.fit, fit) > 3 and not each.fit.outliers for each in certain):
        found += over_time.suspects(fit, samples, view, is_explained=explained)
        found += factors.suspects(view, samples)
    # A scale has passed a test of its own, in which a robot is never taken for better than usual.
    found = [t for t in found if t.evidence > fit.evidence + _ODDS * (t.reading.scale == 1)]
    if not explained:
        # Anything gains a little on samples that make no sense.
        found = [each for each in found if _closer(each.fit, fit) > 1.2]
    if not found:
        return None
    best, diagnosis = max(found, key=merit), likeliest(cell, found)
    if best in certain or best.reading.rows.shifts:
        return diagnosis
    ratio, effect = _effect(fit, best, samples)
    if ratio > _MATTERS_ANYWAY:
        return diagnosis
    # A real robot's own errors follow its path, and so can pass for a change in time.
    likeness, is_scale = _likeness_of_neighbours(best), best.reading.scale != 1
    odds = (best.evidence - fit.evidence) * (1 - likeness) / (1 + likeness)
    if not is_scale and (odds < _ODDS or ratio < _NEGLIGIBLE):
        return None
    if ratio > _MATTERS and (is_scale or odds > _SURE_ODDS) and not best.reading.joints:
        return diagnosis
    if not (cell.sees_world or best.reading.rows.as_section()) or _is_unusual(best.fit):
        # Contacts see so little that an instrument's own errors can pass for any small mistake.
        return None
    return replace(diagnosis, is_decisive=False, effect=effect)


def is_explained(fit: Fit, problem: Problem) -> bool:
    """Whether the fit leaves little of the motion at the problem's samples."""
    length = extent(problem, fit.model.values)
    return all(
        fit.noise[channel.name] < _UNEXPLAINED * (length if channel.unit == "m" else 1.0)
        for channel in problem.channels
    )


def _other_readings(fit: Fit, samples: Samples, subset: Subset, was_searched: bool) -> list[Trial]:
    cell, found = fit.model.cell, []
    if not was_searched and _looks_wrong(fit):
        search = Search(subset, geometry_of(cell))
        if search.as_is.worst > _SUSPECT:
            found = search.better(_WORTH_A_FIT)
    if not found:
        search = Search(subset, geometry_of(cell, fit.model.robot_values))
        found = search.better(_WORTH_A_FIT, only_joints=_weak_joints(fit, subset))
    fitted = before_fit.trials(cell, samples, found, subset.measurement)
    turns = None if subset.seen is None else subset.seen.orientations
    if turns is not None and "qw" in cell.corrections.sources[0].columns:
        # A tool that only tilts by its errors shows the order of a quaternion in nothing else.
        for reading in instrument_mistakes.quaternion_mistakes(cell):
            if transforms.swings(turns)[0] < 0.02 and (each := trial(cell, samples, reading)):
                fitted.append(each)
    return fitted


def _looks_wrong(fit: Fit) -> bool:
    """Unless a usual geometry explains most of what the nominal one leaves."""
    lengths = next(iter(fit.history.values()))
    return _is_unusual(fit) or bool(fit.outliers) or lengths[0] < _WELL_EXPLAINED * lengths[-1]


def _is_unusual(fit: Fit) -> bool:
    return any(size > _UNUSUAL * TYPICAL_TOLERANCES[name] for name, size in fit.tolerances.items())


def _weak_joints(fit: Fit, subset: Subset) -> Array:
    """(J,): those that hardly move what is measured, as a last joint with the tool on its axis."""
    model, samples = fit.model, subset.samples
    slopes = model.cell.robot.joint_jacobian(model.robot_values, samples)[1]
    moves = np.linalg.norm(slopes.reshape(len(samples), 2, 3, -1), axis=2).mean(axis=0)
    channels = Problem(subset.cell, samples).channels
    effects = [moves[int(c.unit == "rad")] / fit.noise.get(c.name, np.inf) for c in channels]
    return np.max(effects, axis=0) * np.std(samples.joints, axis=0) < _WEAK


def _likeness_of_neighbours(found: Trial) -> float:
    """The correlation of each row's residual with the next one's, from 0 up."""
    problem = Problem(found.fit.model.cell, found.samples)
    residuals = problem.residuals(found.fit.model.values)[0]
    units = residuals / (np.linalg.norm(residuals, axis=1, keepdims=True) + 1e-300)
    return float(np.clip(np.mean(np.sum(units[1:] * units[:-1], axis=1)), 0.0, 0.99))


def _closer(fit: Fit, other: Fit) -> float:
    return max(other.noise[name] / level for name, level in fit.noise.items())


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
        ratio = max(ratio, size / best.fit.noise[channel.name])
        sizes[channel.unit] = max(sizes[channel.unit], size)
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
    problem, known = Problem(fit.model.cell, without_epochs(samples)), fit.model.by_name
    return problem.residuals(np.array([known[parameter.name] for parameter in problem.parameters]))
