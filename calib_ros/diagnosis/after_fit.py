"""Mistakes that a fit can hide: in its noise, in its outliers, or in a distorted geometry."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import QUATERNION_COLUMNS, Samples
from calib_ros.diagnosis import before_fit, camera_mistakes, factors, instrument_mistakes, over_time
from calib_ros.diagnosis.choice import diagnosis_of, rivals
from calib_ros.diagnosis.linear_view import LinearView, view_of
from calib_ros.diagnosis.misfit import extent, geometry_of
from calib_ros.diagnosis.mistake import Diagnosis
from calib_ros.diagnosis.reading import Reading
from calib_ros.diagnosis.search import LEAST_SWING, Search
from calib_ros.diagnosis.severity import ODDS, SURE_ODDS, severity
from calib_ros.diagnosis.subsets import Subset, subsets
from calib_ros.diagnosis.trial import Trial, is_unusual, trial
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.problem import Problem
from calib_ros.geometry import rotations, transforms
from calib_ros.runtime.progress import doing

_SUSPECT = 0.01  # a misfit of the nominal robot
_WELL_EXPLAINED = 4.0  # times less error after the fit than before
_UNEXPLAINED = 0.03  # of the motion, or radians
_WORTH_A_FIT = 1.25  # times less misfit
_CLEARLY = 6.0  # in chi-square
_SLACK = 0.02  # outliers for each equation
_WEAK = 30.0  # noise sigmas by which a joint moves what is measured


@doing("looking for mistakes")
def after_fit(
    fit: Fit, samples: Samples, *, was_searched: bool = False, only_time: bool = False
) -> Diagnosis | None:
    """`was_searched` says that the nominal robot has been tried on other readings already."""
    if len(samples) < 4:
        return None
    cell = fit.model.cell
    view = view_of(fit, samples)
    explained = is_explained(fit, view.problem)
    found = [
        each
        for subset in ([] if only_time else subsets(cell, samples))
        for each in _other_readings(fit, view, samples, subset, was_searched)
        if each.evidence > fit.evidence + SURE_ODDS
    ]
    certain = list(found)
    if not any(_closer(each.fit, fit) > 3 and not each.fit.outliers for each in certain):
        found += over_time.suspects(fit, samples, view, is_explained=explained)
        found += () if only_time else factors.suspects(view, samples)
        found += () if only_time else camera_mistakes.suspects(fit, samples, view)
    # A scale has passed a test of its own, in which a robot is never taken for better than usual.
    found = [
        each
        for each in found
        if each.evidence > fit.evidence + ODDS * (each.reading.scale == 1)
        or (each.evidence > fit.evidence and camera_mistakes.has_other_size(each))
    ]
    if not explained:
        # Anything gains a little on samples that make no sense.
        found = [each for each in found if _closer(each.fit, fit) > 1.2]
    if not found:
        return None
    named = rivals(found)
    diagnosis = diagnosis_of(cell, named)
    if named[0] in certain or named[0].reading.rows.shifts:
        return diagnosis
    weighed = [
        (camera_mistakes.severity if each.reading.camera else severity)(fit, each, samples)
        for each in named
    ]
    if any(each.is_decisive for each in weighed):
        return diagnosis
    if not weighed[0].is_real:
        return None
    position, rotation = np.max([each.effect for each in weighed], axis=0).tolist()
    return replace(diagnosis, is_decisive=False, effect=(position, rotation))


def is_explained(fit: Fit, problem: Problem) -> bool:
    """Whether the fit leaves little of the motion at the problem's samples."""
    length = extent(problem, fit.model.values)
    return all(
        fit.scatter[channel.name] < _UNEXPLAINED * (length if channel.is_length else 1.0)
        for channel in problem.channels
    )


def _other_readings(
    fit: Fit, view: LinearView, samples: Samples, subset: Subset, was_searched: bool
) -> list[Trial]:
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
        is_still = transforms.swings(turns)[0] < LEAST_SWING
        for reading in instrument_mistakes.quaternion_mistakes(cell) if is_still else ():
            if _tilts_suit_better(view, reading) and (each := trial(cell, samples, reading)):
                fitted.append(each)
    return fitted


def _tilts_suit_better(view: LinearView, reading: Reading) -> bool:
    """The tool's own rotation takes up the mean of the orientations, so only their tilts count."""
    samples = view.problem.samples
    own, other = (
        rotations.from_quaternion(np.column_stack([*map(each.column, QUATERNION_COLUMNS)]))
        for each in (samples, reading.applied(view.problem.cell, samples)[1])
    )
    if not (seen := np.isfinite(own[:, 0, 0])).any():
        return True
    turn = rotations.nearest_rotation(other[seen].mean(axis=0).T @ own[seen].mean(axis=0))
    quaternions = np.full((len(samples), 4), np.nan)
    quaternions[seen] = rotations.to_quaternion(other[seen] @ turn)
    turned = samples.with_columns(dict(zip(QUATERNION_COLUMNS, quaternions.T, strict=True)))
    return view.cost_of(view.change(turned)) < -_CLEARLY


def _looks_wrong(fit: Fit) -> bool:
    """Unless a usual geometry explains most of what the nominal one leaves."""
    lengths = next(iter(fit.history.values()))
    # A cable that is slack now and then is no sign of a mistake.
    usual = _SLACK * fit.equations * fit.model.cell.robot.mechanism.has_cables
    return (
        is_unusual(fit) or len(fit.outliers) > usual or lengths[0] < _WELL_EXPLAINED * lengths[-1]
    )


def _weak_joints(fit: Fit, subset: Subset) -> Array:
    """(J,): those that hardly move what is measured, as a last joint with the tool on its axis."""
    model, samples = fit.model, subset.samples
    slopes = model.cell.robot.joint_jacobian(model.robot_values, samples)[1]
    moves = np.linalg.norm(slopes.reshape(len(samples), 2, 3, -1), axis=2).mean(axis=0)
    channels = Problem(subset.cell, samples).channels
    effects = [moves[int(c.unit == "rad")] / fit.scatter.get(c.name, np.inf) for c in channels]
    return np.max(effects, axis=0) * np.std(samples.joints, axis=0) < _WEAK


def _closer(fit: Fit, other: Fit) -> float:
    return max(other.scatter[name] / level for name, level in fit.scatter.items())
