"""Mistakes that are a number: an instrument's scale, a joint's lead, a share of another joint."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.diagnosis.instrument_mistakes import is_tracked, rescaled
from calib_ros.diagnosis.joint_mistakes import JointMistakes, coupled, geared
from calib_ros.diagnosis.linear_view import MOST_ROWS, LinearView
from calib_ros.diagnosis.reading import Reading
from calib_ros.diagnosis.subsets import some_rows
from calib_ros.diagnosis.trial import Trial, is_unusual, trial
from calib_ros.estimation.cell import Cell
from calib_ros.measurements import Measurement

_STEP = 1e-6
_LEAST_SIZE = 0.004  # smaller ones are for the geometry and the joint terms
_SURE = 4.5  # sigmas
_VAGUE = 0.05  # a sigma
_RELIEF = 1.6
_USUAL_SIZE = 0.3
_CAUTION = 1.5
_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Factor:
    reading: Callable[[float], Reading]  # of a size; none at zero
    is_ratio: bool = True  # whether it is one plus that size
    is_scale: bool = False

    def slope(self, view: LinearView) -> Array:
        problem = view.problem
        slope = view.change(self.reading(_STEP).applied(problem.cell, problem.samples)[1]) / _STEP
        # A scale acts on the readings' noise too, and shrinking that is no merit.
        return slope - view.residuals * (slope != 0) if self.is_scale else slope

    @property
    def mix(self) -> Array:
        """(J, J), for one of the joints: their change per unit of its size, from their values."""
        joints = self.reading(1.0).joints
        assert joints is not None
        return joints.matrix - np.eye(len(joints.matrix))

    def combined(self, first: float, second: float) -> float:
        return first + second + self.is_ratio * first * second

    def rounded(self, size: float, sigma: float) -> float:
        """A mistake is usually a round number. One that the estimate allows is preferred."""
        exact = self.is_ratio + size
        for digits in range(1, 7):
            inverse = [1 / round(1 / exact, digits)] if self.is_ratio and exact < 10 else []
            nearest = min([round(exact, digits), *inverse], key=lambda each: abs(each - exact))
            if abs(nearest - exact) < 1.5 * sigma * (abs(exact) if self.is_ratio else 1):
                return nearest - self.is_ratio
        return size


def scale_of(measurement: Measurement) -> Factor:
    return Factor(lambda size: rescaled(measurement, 1 + size), is_scale=True)


def gain_of(group: Array) -> Factor:
    return Factor(lambda size: geared(group, 1 + size))


def suspects(view: LinearView, samples: Samples) -> Iterator[Trial]:
    """The few factors that the fit's residuals and corrections point to, each fitted."""
    cell = view.problem.cell
    every = [*_factors(cell)]
    slopes = [(factor, factor.slope(view)) for factor in every if factor.is_scale]
    if of_joints := [factor for factor in every if not factor.is_scale]:
        mixes = np.stack([factor.mix for factor in of_joints], axis=-1)
        columns = view.by_joints(lambda joints: np.tensordot(joints, mixes, (1, 1)))
        slopes += zip(of_joints, columns.T, strict=True)
    sigmas = view.significances(np.reshape([s for _, s in slopes], (-1, len(view.rows)))).tolist()
    # Geometry that has taken up a scale hides most of its significance.
    pairs = zip(sigmas, slopes, strict=True)
    ranked = [(own + 2.5 * f.is_scale, f, s) for own, (f, s) in pairs if s.any()]
    ranked.sort(key=lambda each: -each[0])
    for significance, factor, slope in ranked[:3]:
        if significance < max(4.0, 0.7 * ranked[0][0]) and not (
            factor.is_scale and significance > 4
        ):
            continue
        size, sigma = view.estimate(slope)
        if (
            abs(size) > max(_LEAST_SIZE, _SURE * sigma)
            and sigma < _VAGUE
            and view.relief(slope) > _RELIEF
        ):
            found = refined(cell, samples, Reading(), factor, size)
            if found is not None:
                yield from filter(None, (found, resized(cell, samples, found)))


def resized(cell: Cell, samples: Samples, found: Trial) -> Trial | None:
    """With both the scale and the slides' lead changed, where `found` changes only one of them.

    If both are wrong, either alone fits well, but as a robot that is larger or smaller all over.
    """
    slides, reading = cell.robot.mechanism.joints.slides, found.reading
    trackers = [each for each in cell.measurements if is_tracked(each) and each not in cell.cameras]
    gains = np.abs(reading.joints.scales[slides]) if reading.joints else 1.0
    if (reading.scale == 1 and np.all(gains == 1)) or not (slides.any() and trackers):
        return None

    def both(size: float) -> Reading:
        return replace(rescaled(trackers[0], 1 + size), joints=geared(slides, 1 + size).joints)

    factor = Factor(both, is_scale=True)
    return refined(cell, samples, reading, factor, 0.0) if is_unusual(found.fit) else None


def refined(
    cell: Cell, samples: Samples, others: Reading, factor: Factor, size: float
) -> Trial | None:
    """The trial of the `others` with the best size of this factor, from a rough one."""
    found, sigma = None, np.inf
    for _ in range(_MOST_ROUNDS):
        if factor.is_ratio and size <= -1:
            return None
        if (found := trial(cell, samples, others.then(factor.reading(size)))) is None:
            return None
        view = LinearView(found.fit, some_rows(found.samples, MOST_ROWS))
        step, sigma = view.estimate(factor.slope(view))
        size = factor.combined(size, step)
        if abs(step) < max(3 * sigma, 2e-3):
            break
    if found is None or abs(size) < _SURE * sigma:
        return trial(cell, samples, others) if others else None
    rounded = factor.rounded(size, sigma)
    reading = others.then(factor.reading(rounded))
    if factor.is_scale:
        # Where only the nominal lengths of the links give the scale, it stays this uncertain.
        doubt = np.hypot(sigma, (rounded - size) / (1 + size)) * _CAUTION
        instrument = replace(reading.instrument, scale_sigma=float(f"{doubt:.2g}"))
        reading = replace(reading, instrument=instrument)
    if (found := trial(cell, samples, reading, found.fit.model)) is None:
        return None
    return replace(found, evidence=found.evidence - max(float(np.log(_USUAL_SIZE / sigma)), 0.0))


def _factors(cell: Cell) -> Iterator[Factor]:
    by_kind = {
        is_tracked(each): each
        for each in cell.measurements
        if each.sources and each not in cell.cameras
    }
    yield from map(scale_of, by_kind.values())
    joints = cell.robot.mechanism.joints
    yield from map(gain_of, JointMistakes(cell.robot.mechanism, joints.limits).gain_groups())
    # Only a serial chain's gears or belts pass through the joints before.
    for joint in range(1, len(joints.names) * (not cell.robot.mechanism.inner_joints.names)):
        for other in range(max(joint - 2, 0), joint):
            if not joints.slides[other]:
                yield _coupling(len(joints.names), joint, other)
        if joints.slides[joint - 1] and not joints.slides[joint]:
            yield _coupling(len(joints.names), joint - 1, joint)  # a ball screw with a spline


def _coupling(count: int, joint: int, other: int) -> Factor:
    return Factor(lambda size: coupled(count, joint, other, size), is_ratio=False)
