"""What each joint term gains on held-out samples, and so which of them `auto` keeps."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib_ros.analysis.folds import assign_folds
from calib_ros.analysis.validation import Sizes, first_squares, out_of_fold
from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit, fit
from calib_ros.runtime.progress import doing

_LEAST_GAIN = 0.01  # of the mean square
_STANDARD_ERRORS = 2.0
# On few samples the held-out error is a noisy judge. At this logarithm of the odds, a term is kept
# unless it loses more than a standard error.
_SURE_ODDS = 10.0
# A map or a field has so many scales to choose that it can gain on held-out samples by luck.
_FREE_FORM_ODDS = 2.0
_AGAINST_A_SPOOL = 2.0


@dataclass(frozen=True)
class TermGain:
    """The held-out RMS before and after adding the term to those kept before it."""

    term: str
    before: float
    after: float
    unit: str
    kept: bool


@dataclass(frozen=True, eq=False)
class Stage:
    fit: Fit
    held_out: list[Sizes]

    @property
    def squares(self) -> Array:
        return first_squares(self.held_out, [outlier.row for outlier in self.fit.outliers])


class Selection(NamedTuple):
    cell: Cell  # to fit
    gains: tuple[TermGain, ...] = ()
    stages: tuple[
        Stage, ...
    ] = ()  # without any term that was tried, then after each one that was kept


def try_terms(cell: Cell, samples: Samples) -> Selection:
    """Terms that the user listed are all kept."""
    if not len(samples):
        return Selection(cell)
    cell = cell.with_terms_over(samples)
    names = [term.name for term in cell.robot.joint_terms]
    if cell.chooses_terms and not np.ptp(samples.directions(), axis=0).any():
        names = [name for name in names if name != "backlash"]
    if not names or cell.only_base_and_tool:
        return Selection(cell.with_terms([]) if cell.chooses_terms else cell)
    folds, kept, gains, stages = assign_folds(samples), list[str](), [], []
    free_form = [term.name for term in cell.robot.free_form_terms]
    if cell.chooses_terms:
        kept = [term.name for term in cell.without_free_form().robot.joint_terms]
    # With too few samples to tell, the fit itself will say what is wrong.
    with suppress(CalibError):
        stages.append(_stage(fit(cell.with_terms(kept), samples), samples, folds))
        for name in [each for each in names if each not in kept]:
            last = stages[-1]
            with doing(f"trying the joint term {name}"):
                fitted = fit(cell.with_terms([*kept, name]), samples, start=last.fit.model)
                tried = _stage(fitted, samples, folds)
            both = np.isfinite(last.squares + tried.squares)
            before, after = last.squares[both], tried.squares[both]
            odds = tried.fit.evidence - last.fit.evidence
            is_favoured = odds > _FREE_FORM_ODDS or name not in free_form
            is_kept = (is_favoured and _pays(before, after, odds)) or not cell.chooses_terms
            # Every winch's line builds up, so here it is the term's absence that must be shown.
            is_kept |= name == "spool" and "gain" in kept and odds > -_AGAINST_A_SPOOL
            sizes = (float(np.sqrt(each.mean())) for each in (before, after))
            unit = last.held_out[0].channel.unit
            gains.append(TermGain(name, next(sizes), next(sizes), unit, is_kept))
            if is_kept:
                kept, stages = [*kept, name], [*stages, tried]
    return Selection(
        cell.with_terms(kept) if cell.chooses_terms else cell, tuple(gains), tuple(stages)
    )


def _stage(result: Fit, samples: Samples, folds: Array) -> Stage:
    return Stage(result, out_of_fold(result, samples, folds)[0])


def _pays(before: Array, after: Array, odds: float) -> bool:
    """Compared sample by sample, so that luck in the noise keeps no term."""
    saved = before - after
    luck = saved.std() / np.sqrt(len(saved))
    if odds > _SURE_ODDS:
        return bool(saved.mean() > -luck)
    needed = max(_STANDARD_ERRORS * luck, _LEAST_GAIN * before.mean())
    return bool(saved.mean() > needed)
