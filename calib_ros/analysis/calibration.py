"""A calibration: a fit with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass

from calib_ros.analysis.identifiability import Identifiability, identifiability
from calib_ros.analysis.term_selection import TermGain, try_terms
from calib_ros.analysis.uncertainty import Uncertainty, uncertainty
from calib_ros.analysis.validation import HeldOut, cross_validate
from calib_ros.analysis.verdict import Verdict, judge
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit, fit
from calib_ros.estimation.model import Model
from calib_ros.samples import Samples


@dataclass(frozen=True, eq=False)
class Calibration:
    fit: Fit
    samples: Samples
    held_out: HeldOut | None
    verdict: Verdict
    identifiability: Identifiability | None = None
    uncertainty: Uncertainty | None = None
    term_gains: tuple[TermGain, ...] = ()

    @property
    def model(self) -> Model:
        return self.fit.model


def calibrate(cell: Cell, samples: Samples, *, start: Model | None = None) -> Calibration:
    """Fit the cell to the samples, cross-validate the fit, and judge it."""
    samples = cell.prepared(samples)
    cell, gains = try_terms(cell, samples)
    result = fit(cell, samples, start=start)
    held_out = cross_validate(result, samples)
    seen, spread = identifiability(result, samples), uncertainty(result, samples)
    verdict = judge(result, samples, held_out, seen, spread)
    return Calibration(result, samples, held_out, verdict, seen, spread, gains)
