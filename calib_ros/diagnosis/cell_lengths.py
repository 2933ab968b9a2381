"""Lengths of the cell file itself that cannot be right."""

from collections.abc import Iterator

import numpy as np

from calib_ros.basics.errors import CellError
from calib_ros.basics.parameters import Role, nominal_values
from calib_ros.basics.units import shown
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit
from calib_ros.robot.robot import TOOL

_LARGEST, _LARGEST_WITH_CABLES = 30.0, 100.0  # metres
# A known distance is refuted beyond this share of itself, which is how well a robot's size is
# known without it, and beyond this many of its sigmas.
_SHARE, _SIGMAS = 2e-3, 6.0
_RESCALED = 0.015  # no robot is smaller or larger all over by this share
_STRAINED = 2.5e-3  # metres, of the estimated tolerance
_RULERS = {
    "distances": "the known `distances`",
    "radius": "the `radius`, which is the ball's plus the probe's,",
}


def require_metres(cell: Cell) -> None:
    """A robot in millimetres fits samples in millimetres, but under senseless priors."""
    mechanism = cell.robot.mechanism
    lengths = [p for p in mechanism.parameters if p.role is Role.GEOMETRY and p.unit == "m"]
    if lengths and not cell.document.get("tolerances"):
        longest = max(lengths, key=lambda each: abs(each.nominal))
        if abs(longest.nominal) > (_LARGEST_WITH_CABLES if mechanism.has_cables else _LARGEST):
            raise CellError(
                f"The robot's '{longest.name}' is {longest.nominal:g} m, so its geometry seems to "
                "be in millimetres. Give it in metres. If the robot is that large, state its "
                "`tolerances`."
            )


def refuted_lengths(fit: Fit) -> tuple[str, ...]:
    """Of artefacts: those that the fit has passed over, or has met by rescaling the whole robot."""
    return (*_passed_over(fit), *_rescaling(fit))


def _passed_over(fit: Fit) -> Iterator[str]:
    if fit.origin is None:
        return
    problem, solution = fit.origin
    for known in (each for each in problem.observations if not each.rows.size):
        [channel], stated = known.channels, known.readings[:, 0]
        found = stated + solution.residuals[problem.channels.index(channel)][:, 0]
        allowed = np.maximum(_SHARE * stated, _SIGMAS * (channel.stated_noise or 0))
        for index in np.flatnonzero(np.abs(found - stated) > allowed):
            names = (known.artefacts[place].name for place in known.artefact_index[index, [0, -1]])
            one, other = (name[len(channel.measurement) + 1 : -len(".x")] for name in names)
            yield (
                f"The known distance from '{one}' to '{other}' is {shown(stated[index], 'm')}, but "
                f"the robot's own lengths give {shown(found[index], 'm')}. Check it in "
                "`distances`, which takes metres. If it is right, check the nominal geometry, or "
                "state `tolerances` that allow for it."
            )


def _rescaling(fit: Fit) -> Iterator[str]:
    """Where an artefact is the only ruler, a wrong size of it leaves no residual."""
    model, cell = fit.model, fit.model.cell
    keys = [key for key in _RULERS if any(key in each for each in cell.document["measurements"])]
    if (
        not keys
        or cell.sees_world
        or cell.robot.mechanism.has_cables
        or "length" in cell.tolerances
    ):
        return
    if fit.origin is None or fit.tolerances.get("length", 0.0) < _STRAINED:
        return
    samples, nominal = (
        model.workspace(200, fit.origin[0].samples),
        nominal_values(cell.robot.parameters),
    )
    nominal[: TOOL.stop] = model.values[: TOOL.stop]
    fitted, before = (
        float(np.linalg.norm(np.std(cell.robot.tool_poses(values, samples)[:, :3, 3], axis=0)))
        for values in (model.robot_values, nominal)
    )
    if abs(scale := fitted / before - 1) > _RESCALED:
        yield (
            f"The fit changes the length of the robot's moves by {scale:+.1%}. "
            f"Check {' and '.join(_RULERS[key] for key in keys)} in the cell file. "
            "If the robot is that far off, state `tolerances.length`."
        )
