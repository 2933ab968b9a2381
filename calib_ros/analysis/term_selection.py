"""What each joint term gains on held-out samples, and so which of them `auto` keeps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.analysis.folds import assign_folds
from calib_ros.analysis.validation import first_squares, out_of_fold
from calib_ros.arrays import Array
from calib_ros.errors import CalibError
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import fit
from calib_ros.samples import Samples

_LEAST_GAIN = 0.01  # of the mean square
_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class TermGain:
    """The held-out RMS before and after adding the term to those kept before it."""

    term: str
    before: float
    after: float
    unit: str
    kept: bool


def try_terms(cell: Cell, samples: Samples) -> tuple[Cell, tuple[TermGain, ...]]:
    """The cell to fit, and each term's gain. Terms that the user listed are all kept."""
    names = [term.name for term in cell.robot.joint_terms]
    if not len(samples):
        return cell, ()
    if cell.chooses_terms and not np.ptp(samples.directions(), axis=0).any():
        names = [name for name in names if name != "backlash"]
    if not names or cell.only_base_and_tool:
        return cell, ()
    folds, kept, gains = assign_folds(samples), list[str](), []
    try:
        before, unit = _held_out_squares(cell.with_terms(kept), samples, folds)
        for name in names:
            after, _ = _held_out_squares(cell.with_terms([*kept, name]), samples, folds)
            # Compared sample by sample, so that luck in the noise keeps no term.
            both = np.isfinite(before + after)
            saved = (before - after)[both]
            needed = max(
                _STANDARD_ERRORS * saved.std() / np.sqrt(len(saved)),
                _LEAST_GAIN * before[both].mean(),
            )
            is_kept = bool(saved.mean() > needed) or not cell.chooses_terms
            sizes = (float(np.sqrt(each[both].mean())) for each in (before, after))
            gains.append(TermGain(name, next(sizes), next(sizes), unit, is_kept))
            if is_kept:
                kept, before = [*kept, name], after
    except CalibError:
        pass  # too few samples to tell; the fit itself will say what is wrong
    return (cell.with_terms(kept) if cell.chooses_terms else cell), tuple(gains)


def _held_out_squares(cell: Cell, samples: Samples, folds: Array) -> tuple[Array, str]:
    """Those of the first channel, NaN for an outlier; and its unit."""
    result = fit(cell, samples)
    sizes = out_of_fold(result.model, samples, folds)[0]
    return first_squares(sizes, [each.row for each in result.outliers]), sizes[0].channel.unit
