"""A calibration: a fit with the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from calib_ros.analysis.identifiability import Identifiability, identifiability
from calib_ros.analysis.plausibility import made_plausible, widened
from calib_ros.analysis.term_selection import TermGain, try_terms
from calib_ros.analysis.uncertainty import Uncertainty, uncertainty
from calib_ros.analysis.validation import HeldOut, cross_validate
from calib_ros.analysis.verdict import Verdict, judge, unexplained
from calib_ros.diagnosis.after_fit import after_fit, is_explained
from calib_ros.diagnosis.before_fit import first_look
from calib_ros.diagnosis.mistake import Diagnosis, SetUpError
from calib_ros.errors import CalibError
from calib_ros.estimation import fit as estimator
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.start import require_solvable
from calib_ros.samples import Samples

# Samples with only these mistakes are malformed input. With others they give a refused result.
_OF_FORM = {"units", "quaternion"}
_HINT = (
    "The samples hint at a small mistake, which the stated error allows for. Errors that the model "
    "lacks can look the same."
)
_HOPELESS = 0.3  # of its first error, that a fit still has when patience ends


@dataclass(frozen=True, eq=False)
class Calibration:
    fit: Fit
    samples: Samples
    held_out: HeldOut | None
    verdict: Verdict
    identifiability: Identifiability | None = None
    uncertainty: Uncertainty | None = None
    term_gains: tuple[TermGain, ...] = ()
    diagnosis: Diagnosis | None = None  # only its message is stored, in the verdict

    @property
    def model(self) -> Model:
        return self.fit.model


def calibrate(cell: Cell, samples: Samples, *, start: Model | None = None) -> Calibration:
    """Fit the cell to the samples, look for mistakes, cross-validate the fit, and judge it."""
    samples = cell.prepared(samples)
    require_solvable(problem := Problem(cell, samples))
    with estimator.named_breakdown():
        look = first_look(cell, samples)
    if look.diagnosis is not None:
        return _refused(_mounted(cell, samples, look.diagnosis), samples, look.diagnosis)
    if look.is_gross:
        plain = cell.with_terms([]) if cell.chooses_terms else cell
        rough = estimator.fit(plain, samples, most_iterations=look.patience)
        errors = next(iter(rough.history.values()))
        if errors[-1] > _HOPELESS * errors[0] and not is_explained(rough, problem):
            diagnosis = after_fit(rough, samples, was_searched=True)
            return _refused(rough, samples, diagnosis)

    cell, gains = try_terms(cell, samples)
    first = estimator.fit(cell, samples, start=start)
    diagnosis = after_fit(first, samples, was_searched=look.is_gross)
    if diagnosis is not None and diagnosis.is_decisive:
        return _refused(first, samples, diagnosis)
    plausible = made_plausible(first, samples)
    result = plausible.fit if diagnosis is None else widened(plausible.fit, diagnosis.effect)
    held_out, loss = cross_validate(result, samples) if result.converged else (None, 0.0)
    seen, spread = identifiability(result, samples), uncertainty(result, samples)
    verdict = judge(replace(plausible, fit=result), samples, held_out, loss, seen, spread)
    if diagnosis is not None:
        warning = f"{_HINT} {diagnosis.message}"
        verdict = replace(verdict, warnings=(warning, *verdict.warnings))
    return Calibration(result, samples, held_out, verdict, seen, spread, gains, diagnosis)


def fit(cell: Cell, samples: Samples, *, start: Model | None = None) -> Fit:
    """Identify the cell's parameters, with their covariance, but do not judge them.

    No guess is needed. A `start`, such as a fit to nearly the same samples, only saves time.
    """
    samples = cell.prepared(samples)
    if start is None:
        require_solvable(Problem(cell, samples))
        with estimator.named_breakdown():
            diagnosis = first_look(cell, samples).diagnosis
        if diagnosis is not None:
            _require_well_formed(diagnosis)
    return made_plausible(estimator.fit(cell, samples, start=start), samples).fit


def _mounted(cell: Cell, samples: Samples, diagnosis: Diagnosis) -> Fit:
    """The nominal robot with a rough base and tool: all that a refused result needs."""
    _require_well_formed(diagnosis)
    try:
        return estimator.fit(replace(cell, only_base_and_tool=True), samples, most_iterations=1)
    except CalibError as error:
        raise SetUpError(diagnosis) from error


def _require_well_formed(diagnosis: Diagnosis) -> None:
    if set(diagnosis.mistakes[0].kinds) <= _OF_FORM:
        raise SetUpError(diagnosis)


def _refused(result: Fit, samples: Samples, diagnosis: Diagnosis | None) -> Calibration:
    """Nothing is worth validating, so the cause stands alone."""
    cause = unexplained(result, samples) if diagnosis is None else diagnosis.message
    return Calibration(result, samples, None, Verdict((cause,)), diagnosis=diagnosis)
