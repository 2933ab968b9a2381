"""What went wrong at some row: a shift of the pairing, a step of base or tool, a steady drift."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.corrections import RowCorrection
from calib_ros.corrections.rows import EPOCH, FRAMES, paired
from calib_ros.diagnosis.linear_view import ROW, LinearView
from calib_ros.diagnosis.misfit import Misfit, geometry_of, misfit
from calib_ros.diagnosis.reading import Reading
from calib_ros.diagnosis.subsets import some_rows
from calib_ros.diagnosis.trial import Trial, trial
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.model import Model
from calib_ros.estimation.moves import epochs
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.start import with_artefacts
from calib_ros.robot.robot import BASE, TOOL

_PARTS = {"base": BASE, "tool": TOOL}
_SUSPECT = 22.0  # the fall in chi-square at which a change is worth a fit
_LEAST_ROWS = 2  # one row that differs is an outlier
_LEAST_EQUATIONS = 6  # and a shift can explain any three
_OTHER_LEVEL = np.log(2.0)  # between the errors of the rows before and after


def suspects(fit: Fit, samples: Samples, view: LinearView, *, is_explained: bool) -> list[Trial]:
    """`view` is as `view_of` gives it."""
    cell, steps, shifts = fit.model.cell, set[int](), list[tuple[float, int, int]]()
    if (tail := outliers_at_the_end(fit, len(samples))) >= _LEAST_ROWS:
        steps.add(len(samples) - tail)
    models = [fit.model.by_name] * (len(fit.outliers) >= _LEAST_ROWS or not is_explained)
    if not is_explained or len(fit.outliers) > 0.15 * len(samples):
        models += _of_halves(cell, samples)
    for model in models:
        errors = {lead: _log_errors(cell, _led(samples, lead), model) for lead in (0, 1, -1)}
        shifts += _shifts(errors)
        steps.update(_change_of_level(errors[0]))
    readings = [Reading(rows=RowCorrection({r: n}), cost=1.0) for _, r, n in sorted(shifts)[-1:]]
    found = [each for reading in readings if (each := trial(cell, samples, reading))]
    if any(each.evidence > fit.evidence + 20 and not each.fit.outliers for each in found):
        return found

    start = fit.model if is_explained and cell.robot.free_form_terms else None
    changes = {(frame, row) for row in steps for frame in FRAMES} | set(_linear_changes(view))
    for frame, row in sorted(changes):
        if frame == "tool" and not cell.sees_tool_point:
            continue
        each = (
            _step(cell, samples, frame, row, start)
            if row
            else trial(cell, samples, drift(frame), start)
        )
        found += [each] if each is not None else []
    return found


def outliers_at_the_end(fit: Fit, count: int) -> int:
    """How many of the last of `count` rows are outliers, without a break."""
    outliers = {each.row for each in fit.outliers}
    return count - 1 - next((row for row in reversed(range(count)) if row not in outliers), 0)


def step(frame: str, row: int) -> Reading:
    steps = {each: (row,) * (each == frame) for each in FRAMES}
    return Reading(rows=RowCorrection({}, steps["base"], steps["tool"]), cost=1.0)


def drift(frame: str) -> Reading:
    return Reading(rows=RowCorrection(drift=(frame,)), cost=1.0)


def _step(cell: Cell, samples: Samples, frame: str, row: int, start: Model | None) -> Trial | None:
    """Its trial, at the row that the fit of both places prefers."""
    if (found := trial(cell, samples, step(frame, row), start)) is None:
        return None
    own, model = epochs(found.samples, frame), found.fit.model.by_name
    if len(np.unique(own)) == 2:
        before, after = (
            _log_errors(cell, found.samples.with_columns({EPOCH[frame]: 0 * own + epoch}), model)
            for epoch in (1, 0)
        )
        better = int(np.argmin(np.cumsum(before - after)[:-1])) + 1
        other = trial(cell, samples, step(frame, better), start) if better != row else None
        if other is not None and other.evidence > found.evidence:
            found, row = other, better
    kept = np.setdiff1d(np.arange(len(samples)), [each.row for each in found.fit.outliers])
    fewest = min(np.sum(kept < row), np.sum(kept >= row))
    equations = fewest * found.fit.equations / len(samples)
    return found if fewest >= _LEAST_ROWS and equations >= _LEAST_EQUATIONS else None


def _linear_changes(view: LinearView) -> Iterator[tuple[str, int]]:
    """Frames with the row of their likeliest step, or 0 for a drift, if that explains much."""
    samples, order = view.problem.samples, np.argsort(view.rows, kind="stable")
    starts = np.flatnonzero(np.diff(view.rows[order], prepend=-1))
    rows = samples.column(ROW)[view.rows[order][starts]].astype(int)
    age = samples.column("age")[view.rows[order][starts]]
    others = np.column_stack([view.absorbed, view.residuals])[order]
    gains = {}
    for frame, part in _PARTS.items():
        slopes = view.slopes[order, part]
        by_row = _products_by_row(slopes, np.hstack([slopes, others]), starts)
        steady = np.tensordot(age, by_row, 1)
        steady[:, :6] = np.tensordot(age**2, by_row[..., :6], 1)
        gains[frame, 0] = _gains(steady[None])[0]
        earlier = np.cumsum(by_row, axis=0)[_LEAST_ROWS - 1 : -_LEAST_ROWS]
        if len(earlier):
            each = _gains(earlier)
            gains[frame, int(rows[_LEAST_ROWS + np.argmax(each)])] = each.max()
    best = max(gains.values())
    return (
        change
        for change, gain in gains.items()
        if gain > max(0.7 * best, best - 40) and best > _SUSPECT
    )


def _products_by_row(first: Array, second: Array, starts: Array) -> Array:
    """(R, a, b) from (n, a) and (n, b), summed over the equations from each of R `starts`."""
    if np.ptp(np.diff(starts, append=len(first))):
        return np.add.reduceat(first[:, :, None] * second[:, None], starts)
    first, second = (each.reshape(len(starts), -1, each.shape[1]) for each in (first, second))
    return first.swapaxes(1, 2) @ second


def _gains(sums: Array) -> Array:
    """(K,) falls in chi-square, from (K, 6, 6 + F + 1) products of a move's slopes with
    themselves, with what the parameters absorb, and with the residuals."""
    own, absorbed, pulls = sums[..., :6], sums[..., 6:-1], sums[..., -1:]
    ridge = 1e-7 * np.einsum("kii->k", own)[:, None, None] + 1.0
    left = own - absorbed @ absorbed.transpose(0, 2, 1) + ridge * np.eye(6)
    whole = np.sum(pulls * np.linalg.solve(left, pulls), axis=(1, 2))
    # Most moves are shifts, and three unknowns gain less by chance than six.
    shifts = np.sum(pulls[:, :3] * np.linalg.solve(left[:, :3, :3], pulls[:, :3]), axis=(1, 2))
    return np.maximum(whole - 6, shifts)


def halves(cell: Cell, samples: Samples) -> list[tuple[Samples, Misfit]]:
    """The nominal robot on each half of the rows, and on the later half shifted either way.

    One of them lies clear of any one change.
    """
    middle, geometry = len(samples) // 2, geometry_of(cell)
    parts = [samples[:middle], *(_led(samples, lead)[middle:-1] for lead in (0, 1, -1))]
    return [(half := some_rows(each, 30), misfit(cell, half, geometry)) for each in parts]


def _of_halves(cell: Cell, samples: Samples) -> Iterator[dict[str, float]]:
    """The values, by name, that the best of the `halves` give."""
    found = halves(cell, samples)
    least = min(each.worst for _, each in found)
    for half, each in found:
        if each.values is not None and each.worst < min(3 * least, 0.25):
            names = [parameter.name for parameter in Problem(cell, half).parameters]
            yield dict(zip(names, each.values.tolist(), strict=True))


def _led(samples: Samples, lead: int) -> Samples:
    rows = np.arange(len(samples))
    return paired(samples, (rows + lead).clip(0, len(rows) - 1), rows) if lead else samples


def _log_errors(cell: Cell, samples: Samples, model: Mapping[str, float]) -> Array:
    """(N,): each row's error as a logarithm, averaged over its channels."""
    totals, counts = np.zeros((2, len(samples)))
    try:
        problem = Problem(cell, samples, model)
        robot = np.array([model[parameter.name] for parameter in cell.robot.parameters])
        residuals = problem.residuals(with_artefacts(problem, robot))
    except CalibError:
        return totals
    for rows, each in zip(problem.channel_rows, residuals, strict=True):
        sizes = np.nan_to_num(np.linalg.norm(each, axis=1), nan=1.0)
        np.add.at(totals, rows, np.log(sizes + 1e-7)[:, None])
        np.add.at(counts, rows, 1)
    return totals / np.maximum(counts, 1)


def _shifts(errors: Mapping[int, Array]) -> Iterator[tuple[float, int, int]]:
    """By how much the errors fall if from some row on the joints lead by one, or lag."""
    for lead in (1, -1):
        gains = np.cumsum((errors[0] - errors[lead])[::-1])[::-1]
        if gains.max() > 1.5 * _LEAST_ROWS * _OTHER_LEVEL:
            yield float(gains.max()), int(np.argmax(gains)), lead


def _change_of_level(errors: Array) -> Iterator[int]:
    """The row from which the errors are clearly larger, or smaller, than before."""
    count = len(errors)
    rows = np.arange(_LEAST_ROWS, count - _LEAST_ROWS + 1)
    if len(rows):
        sums = np.cumsum(errors)
        jumps = np.abs(sums[rows - 1] / rows - (sums[-1] - sums[rows - 1]) / (count - rows))
        best = int(np.argmax(jumps * np.sqrt(rows * (count - rows))))
        if jumps[best] > _OTHER_LEVEL:
            yield int(rows[best])
