"""Gross mistakes, which the nominal robot shows at once. A fit would only take long over them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.basics.samples import Samples
from calib_ros.diagnosis import factors
from calib_ros.diagnosis.choice import diagnosis_of, merit, rivals
from calib_ros.diagnosis.instrument_mistakes import ROUGH_SCALE_COST, UNIT_SCALES, rescaled
from calib_ros.diagnosis.misfit import extent, geometry_of, misfit
from calib_ros.diagnosis.mistake import Diagnosis, Mistake
from calib_ros.diagnosis.over_time import halves
from calib_ros.diagnosis.reading import Reading
from calib_ros.diagnosis.search import Found, Search
from calib_ros.diagnosis.subsets import some_rows, subsets
from calib_ros.diagnosis.trial import PATIENCE, Trial, trial
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.problem import Problem
from calib_ros.measurements import Measurement
from calib_ros.runtime.progress import doing

GROSS = 0.15  # a misfit that no real robot has
_DECISIVE = 3.0  # times less misfit
_ODDS = 15.0  # their logarithm
_FITTED_ROWS = 60
_EXPLAINED = 0.01  # of the motion
_TOUCHING = 5e-3  # metres; no instrument is this close to all that it measures


@dataclass(frozen=True)
class FirstLook:
    is_gross: bool
    diagnosis: Diagnosis | None = None
    patience: int = PATIENCE  # iterations that a fit is worth, if the misfit is gross


@doing("checking the set-up")
def first_look(cell: Cell, samples: Samples) -> FirstLook:
    is_gross = False
    for subset in subsets(cell, samples):
        search = Search(subset, geometry_of(cell))
        if (converted := _converted_twice(search)) is not None:
            return FirstLook(True, Diagnosis((Mistake.of(cell, converted),)))
        if search.as_is.worst < GROSS:
            continue
        few = (
            some_rows(samples, _FITTED_ROWS) if not cell.corrections.rows.as_section() else samples
        )
        # Anchors by tape measure can make a right reading miss by as much as a wrong one.
        if cell.robot.mechanism.has_cables and _is_only_rough(cell, few):
            continue
        is_gross = True
        if _one_half_fits(cell, samples, search.as_is.worst):
            # Something happened on the way, which neither a reading nor a geometry explains.
            return FirstLook(True, patience=2)
        found = [
            each
            for each in search.better(_DECISIVE)
            if each.misfit.freedom * (search.as_is.level - each.misfit.level) > _ODDS
        ]
        if len(found) == 1 and not (_is_rough(found[0]) or found[0].reading.camera):
            return FirstLook(True, Diagnosis((Mistake.of(cell, found[0].reading),)))
        if fitted := trials(cell, few, found, subset.measurement):
            return FirstLook(True, diagnosis_of(cell, rivals(fitted)))
    return FirstLook(is_gross)


def trials(
    cell: Cell, samples: Samples, found: Sequence[Found], measurement: Measurement
) -> list[Trial]:
    """Each reading fitted, with the best value of a scale or a gain that it knows only roughly."""
    plain = [trial(cell, samples, each.reading) for each in found if not _is_rough(each)]
    rough = [
        each
        for one in filter(_is_rough, found)
        for each in _refined(cell, samples, one, factors.scale_of(measurement))
        if each is not None
    ]
    resized = factors.resized(cell, samples, max(rough, key=merit)) if rough else None
    return [each for each in (*plain, *rough, resized) if each is not None]


def _refined(
    cell: Cell, samples: Samples, found: Found, of_scale: factors.Factor
) -> Iterator[Trial | None]:
    """Only a refined scale states how uncertain it is, so none is left as it was found."""
    reading, scale = _without_rough_scale(found.reading)
    slides = cell.robot.mechanism.joints.slides
    if found.geared is None or reading.joints is None:
        yield factors.refined(cell, samples, reading, of_scale, scale - 1)
        if slides.all():
            # Over a short travel, longer strokes look just like a smaller instrument.
            yield factors.refined(cell, samples, reading, factors.gain_of(slides), 1 / scale - 1)
        return
    gain = float(np.abs(reading.joints.scales[found.geared]).mean())
    of_gain = factors.gain_of(found.geared)
    others = _tidied(reading.then(of_gain.reading(1 / gain - 1)), reading.cost - 1.6)
    if slides.any() and found.geared[slides].all():
        # With no true stroke left, the gain can take up the scale.
        gain, scale = gain / scale, 1.0
    yield factors.refined(cell, samples, others, of_gain, gain - 1)
    if scale != 1:
        scaled = others.then(of_scale.reading(scale - 1))
        if both := factors.refined(cell, samples, scaled, of_gain, gain - 1):
            reading = _without_rough_scale(both.reading)[0]
            yield factors.refined(cell, samples, reading, of_scale, scale - 1)


def _without_rough_scale(reading: Reading) -> tuple[Reading, float]:
    """And that scale, or 1."""
    if not _has_rough_scale(reading):
        return reading, 1.0
    unscaled = replace(reading.instrument, length_scale=1.0, gauge_scale=1.0)
    cost = reading.cost - ROUGH_SCALE_COST
    return replace(reading, instrument=unscaled, cost=cost), reading.scale


def _is_only_rough(cell: Cell, samples: Samples) -> bool:
    """Whether a fit explains them as they are. Other readings are then weighed against that."""
    if (found := trial(cell, samples, Reading())) is None or not found.fit.converged:
        return False
    length = extent(Problem(cell, samples), found.fit.model.values)
    return all(level < _EXPLAINED * length for level in found.fit.scatter.values())


def _one_half_fits(cell: Cell, samples: Samples, misfit_of_all: float) -> bool:
    least = min(misfit_of_all / 5, GROSS / 3)
    return any(each.freedom > 12 and each.worst < least for _, each in halves(cell, samples))


def _is_rough(found: Found) -> bool:
    return found.geared is not None or _has_rough_scale(found.reading)


def _has_rough_scale(reading: Reading) -> bool:
    """The scale of a unit is exact."""
    return reading.scale not in (1.0, *UNIT_SCALES)


def _tidied(reading: Reading, cost: float) -> Reading:
    assert reading.joints is not None
    joints = replace(reading.joints, matrix=reading.joints.matrix.round(12))
    return replace(reading, joints=joints, cost=cost)


def _converted_twice(search: Search) -> Reading | None:
    """A head whose axes meet fits lengths of any scale. Only their absurd size gives them away."""
    subset = search.subset
    if subset.seen is None or np.abs(subset.seen.positions).max() > _TOUCHING:
        return None
    reading = rescaled(subset.measurement, 1e3)
    other = misfit(*reading.applied(subset.cell, subset.samples), geometry_of(subset.cell))
    return reading if other.worst < min(2 * search.as_is.worst, GROSS) else None
