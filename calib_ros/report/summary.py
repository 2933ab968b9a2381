"""The terminal summary, in millimetres and degrees."""

from collections.abc import Iterator, Sequence

import numpy as np

from calib_ros.analysis.calibration import Calibration
from calib_ros.analysis.validation import BASE_AND_TOOL, CALIBRATED, NOMINAL, Errors, HeldOut
from calib_ros.arrays import Array
from calib_ros.geometry import transforms
from calib_ros.parameters import Role
from calib_ros.units import shown

STAGE_TITLES = {
    NOMINAL: "before: as drawn",
    BASE_AND_TOOL: "base and tool alone",
    CALIBRATED: "after: calibrated",
}
_FAMILY_UNITS = {"length": "m", "angle": "rad", "gain": ""}


def summary(calibration: Calibration) -> str:
    """The verdict, the error before and after, and base and tool."""
    parts = [_verdict(calibration)]
    if calibration.held_out is not None:
        parts.append(_held_out(calibration.held_out))
    parts += [_frames(calibration), _facts(calibration)]
    return "\n\n".join("\n".join(lines) for lines in parts)


def error_table(errors: Sequence[Errors]) -> str:
    rows = [["", "samples", "RMS", "mean", "max"]] + [
        [title(each, errors), str(each.count)]
        + [shown(size, each.unit) for size in (each.rms, each.mean, each.max)]
        for each in errors
    ]
    return "\n".join(table(rows))


def table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Indented lines: the first column flush left, the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = [cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True)]
        yield ("  " + "   ".join([first.ljust(widths[0]), *cells])).rstrip()


def title(errors: Errors, among: Sequence[Errors]) -> str:
    several = len({each.measurement for each in among}) > 1
    return f"{errors.measurement} {errors.quantity}" if several else errors.quantity


def _verdict(calibration: Calibration) -> Iterator[str]:
    verdict = calibration.verdict
    yield "Fit to apply." if verdict.fit_to_apply else "NOT FIT TO APPLY."
    yield from (f"  - {reason}" for reason in verdict.refusals)
    yield from (f"  Warning: {warning}" for warning in verdict.warnings)


def _held_out(held_out: HeldOut) -> Iterator[str]:
    yield f"Error on held-out samples (RMS, {held_out.folds}-fold cross-validation)"
    channels = held_out.errors[CALIBRATED]

    def row(name: str, errors: Sequence[Errors]) -> list[str]:
        sizes = {each.channel: shown(each.rms, each.unit) for each in errors}
        return [name, *(sizes.get(each.channel, "") for each in channels)]

    rows = [["", *(title(each, channels) for each in channels)]]
    rows += [row(STAGE_TITLES[stage], errors) for stage, errors in held_out.errors.items()]
    if (clean := held_out.errors_without_outliers[CALIBRATED]) != channels:
        rows.append(row("after, without the outliers", clean))
    yield from table(rows)


def _frames(calibration: Calibration) -> Iterator[str]:
    model = calibration.model
    mechanism = model.cell.robot.mechanism
    yield f"Base: {mechanism.base_link} in the measuring frame"
    yield from _frame(model.world_from_base)
    unseen = "" if model.cell.sees_orientation else " (its rotation is nominal: not measured)"
    yield f"Tool: in {mechanism.tip_link}{unseen}"
    yield from _frame(model.tip_from_tool)


def _frame(transform: Array) -> Iterator[str]:
    xyz, rpy = transforms.to_xyz_rpy(transform)
    yield f"  xyz {_spaced(1e3 * xyz, 3)} mm   rpy {_spaced(np.degrees(rpy), 4)} deg"
    yield f'  <origin xyz="{_spaced(xyz, 7)}" rpy="{_spaced(rpy, 7)}"/>'


def _facts(calibration: Calibration) -> Iterator[str]:
    fit, model = calibration.fit, calibration.model
    free = [parameter for parameter in model.parameters if parameter.free]
    yield f"{len(calibration.samples)} samples, {len(free)} parameters."
    if calibration.held_out is not None:
        channels = calibration.held_out.errors[CALIBRATED]
        levels = (
            f"{title(each, channels)} {shown(fit.noise[each.channel], each.unit)}"
            for each in channels
        )
        yield f"Noise on each axis, one sigma: {', '.join(levels)}."
    if fit.tolerances:
        sizes = (f"{name} {shown(v, _FAMILY_UNITS[name])}" for name, v in fit.tolerances.items())
        yield f"Tolerances, one sigma: {', '.join(sizes)}."
    if any(parameter.role is Role.JOINT_TERM for parameter in free):
        yield "A URDF cannot hold joint terms: take them from parameters.yaml, or use `predict`."


def _spaced(numbers: Array, decimals: int) -> str:
    return " ".join(f"{round(number, decimals) + 0.0:.{decimals}f}" for number in numbers.tolist())
