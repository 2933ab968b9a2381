"""Which of several fitted readings is the likeliest, and which cannot be told from it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from calib_ros.diagnosis.joint_mistakes import JointMistakes
from calib_ros.diagnosis.mistake import Diagnosis, Mistake
from calib_ros.diagnosis.reading import Reading, varied
from calib_ros.diagnosis.search import LEAST_SWING
from calib_ros.diagnosis.subsets import some_rows
from calib_ros.diagnosis.trial import Trial
from calib_ros.estimation.cell import Cell
from calib_ros.geometry import transforms
from calib_ros.robot.robot import BASE, TOOL

# All are logarithms of odds.
_PRICE = 6.0  # of one more mistake
_BREACH = 8.0  # of a joint that is always beyond its limits
_TURNED = 3.0  # of each radian between a stated base or tool and the fitted one
_RIVAL = 4.0
_MOST_NAMED = 3


def rivals(trials: Sequence[Trial]) -> list[Trial]:
    """The likeliest, and the few that the samples cannot tell from it."""
    best, *others = sorted(trials, key=merit, reverse=True)
    named = [best]
    for each in others:
        if merit(each) > merit(best) - _RIVAL and all(_differ(each, one) for one in named):
            named.append(each)
    return varied(named, lambda each: each.reading)[:_MOST_NAMED]


def diagnosis_of(cell: Cell, named: Sequence[Trial]) -> Diagnosis:
    fix = _common_fix(named) if all(_is_a_move(each.reading) for each in named) else None
    return Diagnosis(tuple(Mistake.of(cell, t.reading, t.fit.model, fix) for t in named))


def _common_fix(moves: Sequence[Trial]) -> Reading:
    """Fitting all of them is right whichever is true, and the stated error shows the doubt."""
    best = moves[0]
    needed = [best.reading, *(each.reading for each in moves[1:] if not _agree(best, each))]
    if transforms.swings(best.fit.model.poses(some_rows(best.samples, 50)))[0] < LEAST_SWING:
        # On a tool that never turns, a move of the base covers one of the tool.
        needed = [r for r in needed if r.rows.base_moved_at or "base" in r.rows.drift] or needed
    return reduce(Reading.then, needed)


def merit(trial: Trial) -> float:
    """Its evidence, and how likely that mistake is beforehand."""
    model = trial.fit.model
    mechanism, doubt = model.cell.robot.mechanism, _PRICE * trial.reading.cost
    limits = mechanism.joints.limits
    known = JointMistakes(mechanism, np.where(np.isfinite(limits), limits, 0.0))
    doubt += _BREACH * known.breach(trial.samples.joints)
    for key, part in (("base", BASE), ("tool", TOOL)):
        is_stated = "rpy" in (model.cell.document.get(key) or {})
        # A tool that is not stated is still more often mounted square than turned.
        weight = _TURNED if is_stated else 0.05 * (key == "tool")
        doubt += weight * float(np.linalg.norm(model.values[part][3:]))
    return trial.evidence - doubt


def _is_a_move(reading: Reading) -> bool:
    return bool(reading.rows.as_section()) and not reading.rows.shifts


def _agree(one: Trial, other: Trial) -> bool:
    """Whether they put the tool at the same places now, within the first one's uncertainty."""
    rows = some_rows(one.samples, 50)
    prediction = one.fit.model.predict(rows)
    misses = (other.fit.model.poses(rows) - prediction.world_from_tool)[:, :3, 3]
    return bool(np.sum(misses**2) < np.sum(prediction.sigma_parameters**2))


def _differ(one: Trial, other: Trial) -> bool:
    """Steps of one frame at two rows are one cause. So are readings with the same values."""
    if _is_a_move(one.reading) and _is_a_move(other.reading):
        keys = [
            {key: key == "drift" and value for key, value in each.reading.rows.as_section().items()}
            for each in (one, other)
        ]
        return keys[0] != keys[1]
    first, second = one.samples, other.samples
    if len(first) != len(second) or one.reading.inverted != other.reading.inverted:
        return True
    if one.reading.camera != other.reading.camera:
        return not (one.reading.camera and other.reading.camera)
    if _is_a_move(one.reading) or _is_a_move(other.reading):
        return True
    turns = (first.joints - second.joints) / (2 * np.pi)
    return not (
        np.allclose(turns, turns.round(), atol=1e-4)
        and all(
            np.allclose(values, second.column(name), rtol=2e-3, atol=1e-9, equal_nan=True)
            for name, values in first.columns.items()
        )
    )
