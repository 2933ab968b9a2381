"""A calibration: a fit with the evidence for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from calib_ros import __version__
from calib_ros.analysis.identifiability import Identifiability, identifiability
from calib_ros.analysis.plausibility import made_plausible, widened
from calib_ros.analysis.slack import with_slack_cables
from calib_ros.analysis.term_selection import Selection, TermGain, try_terms
from calib_ros.analysis.uncertainty import Uncertainty, uncertainty
from calib_ros.analysis.validation import HeldOut, cross_validate
from calib_ros.analysis.verdict import Verdict, judge, unexplained
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.diagnosis.after_fit import after_fit, is_explained
from calib_ros.diagnosis.before_fit import first_look
from calib_ros.diagnosis.cell_lengths import refuted_lengths, require_metres
from calib_ros.diagnosis.mistake import Diagnosis, SetUpError
from calib_ros.estimation import fit as estimator
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.start import require_solvable
from calib_ros.runtime.memo import warm_starts
from calib_ros.runtime.progress import doing

# Samples with only these mistakes are malformed input. With others they give a refused result.
_OF_FORM = {"units", "quaternion"}
_OF_TIME = {"base_step", "tool_step", "base_drift", "tool_drift"}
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
    rigid: Model | None = None  # with joint terms: the best geometry, base and tool without them
    # When, by which version and from which files it was made.
    record: Mapping[str, str] = field(default_factory=lambda: _now())

    @property
    def model(self) -> Model:
        return self.fit.model


@warm_starts()
@doing("Calibrating")
def calibrate(cell: Cell, samples: Samples, *, start: Model | None = None) -> Calibration:
    """Fit the cell to the samples, look for mistakes, cross-validate the fit, and judge it."""
    require_metres(cell := cell.completed_by(samples))
    samples, lean = cell.prepared(samples), cell.without_free_form()
    require_solvable(problem := Problem(lean, samples))
    with estimator.named_breakdown():
        look = first_look(lean, samples)
    if look.diagnosis is not None:
        return _refused(_mounted(lean, samples, look.diagnosis), samples, look.diagnosis)
    if look.is_gross:
        rough = estimator.fit(lean, samples, most_iterations=look.patience)
        errors = next(iter(rough.history.values()))
        if errors[-1] > _HOPELESS * errors[0] and not is_explained(rough, problem):
            return _refused(rough, samples, after_fit(rough, samples, was_searched=True))

    selection = try_terms(cell, samples)
    cell, lean = selection.cell, selection.cell.without_free_form()
    # A map can take the shape of almost any mistake of a joint, so the diagnosis goes without it.
    first = _fit_of(lean, samples, selection, start)
    diagnosis = after_fit(first, samples, was_searched=look.is_gross)
    if cell is not lean and not (diagnosis and diagnosis.is_decisive):
        first = _fit_of(cell, samples, selection, start)
        diagnosis = after_fit(first, samples, only_time=True)
    # A move between two sockets' rows would explain any distance between them.
    is_of_time = diagnosis is None or set(diagnosis.mistakes[0].kinds) <= _OF_TIME
    if is_of_time and (refuted := refuted_lengths(first)):
        return Calibration(first, samples, None, Verdict(refuted))
    if diagnosis is not None and diagnosis.is_decisive:
        return _refused(first, samples, diagnosis)
    return _judged(first, samples, selection, diagnosis)


def _judged(
    first: Fit, samples: Samples, selection: Selection, hint: Diagnosis | None
) -> Calibration:
    plausible = made_plausible(first, samples)
    result = plausible.fit if hint is None else widened(plausible.fit, hint.effect)
    result, rigid = (
        with_slack_cables(result, samples),
        _rigid_fit(result.model.cell, samples, selection),
    )
    held_out, loss = cross_validate(result, samples, rigid) if result.converged else (None, 0.0)
    seen, spread = identifiability(result, samples), uncertainty(result, samples)
    verdict = judge(
        replace(plausible, fit=result),
        *(samples, held_out, loss, seen, spread),
        tried_terms=bool(selection.gains),
    )
    if hint is not None:
        verdict = replace(verdict, warnings=(f"{_HINT} {hint.message}", *verdict.warnings))
    found = Calibration(result, samples, held_out, verdict, seen, spread, selection.gains, hint)
    return replace(found, rigid=None if rigid is None else rigid.model)


def rigid_model(calibration: Calibration) -> Model | None:
    """Its `rigid` model. One that was stored without it gets it from its samples."""
    cell = calibration.model.cell
    if calibration.rigid is not None or not cell.robot.joint_terms:
        return calibration.rigid
    found = _rigid_fit(cell, calibration.samples, Selection(cell))
    return calibration.model.without_joint_terms() if found is None else found.model


@doing("fitting the geometry alone")
def _rigid_fit(cell: Cell, samples: Samples, selection: Selection) -> Fit | None:
    """None without joint terms, or where nothing else can be fitted."""
    if not cell.robot.joint_terms:
        return None
    try:
        return made_plausible(_fit_of(cell.with_terms([]), samples, selection), samples).fit
    except CalibError:
        return None


@doing("fitting")
def _fit_of(cell: Cell, samples: Samples, selection: Selection, start: Model | None = None) -> Fit:
    """Choosing the terms may have made it already."""
    for stage in selection.stages if start is None else ():
        if stage.fit.model.cell.robot.joint_terms == cell.robot.joint_terms:
            return stage.fit
    return estimator.fit(cell, samples, start=start)


def _now() -> dict[str, str]:
    return {
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "version": __version__,
    }


@warm_starts()
@doing("Fitting")
def fit(cell: Cell, samples: Samples, *, start: Model | None = None) -> Fit:
    """Identify the cell's parameters, with their covariance, but do not judge them.

    No guess is needed. A `start`, such as a fit to nearly the same samples, only saves time.
    """
    cell = cell.completed_by(samples)
    samples = cell.prepared(samples)
    if start is None:
        require_solvable(Problem(lean := cell.without_free_form(), samples))
        with estimator.named_breakdown():
            diagnosis = first_look(lean, samples).diagnosis
        if diagnosis is not None:
            _require_well_formed(diagnosis)
    if len(samples) and not cell.chooses_terms:
        cell = cell.with_terms_over(samples)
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
