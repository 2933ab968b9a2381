"""Whether a fit may be applied, and why not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calib_ros.analysis.validation import BASE_AND_TOOL, CALIBRATED, HeldOut
from calib_ros.errors import listing, row_listing
from calib_ros.estimation.fit import Fit
from calib_ros.parameters import Role
from calib_ros.samples import Samples
from calib_ros.units import shown

_WORSE = 1.01  # times the held-out error of base and tool alone
_UNEXPLAINED = 0.05  # of the tool's motion
_UNEXPLAINED_ANGLE = np.radians(5)
_UNDETERMINED = {"m": 0.05, "rad": 0.1}  # one sigma of the base or the tool
_BLIND = 30  # times the error at the samples, elsewhere in the workspace


@dataclass(frozen=True)
class Verdict:
    refusals: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def fit_to_apply(self) -> bool:
        return not self.refusals


def judge(fit: Fit, samples: Samples, held_out: HeldOut | None) -> Verdict:
    refusals, warnings = list(_refusals(fit, samples, held_out)), list(_warnings(fit))
    loose = [
        parameter.name
        for parameter, sigma in zip(fit.model.parameters, fit.model.sigmas, strict=True)
        if parameter.role is Role.FRAME and sigma > _UNDETERMINED[parameter.unit]
    ]
    if loose:
        finding = f"The samples do not determine {listing(loose)}"
        if _is_blind_elsewhere(fit, samples):
            refusals.append(f"{finding}. Move every joint, and turn the tool about two axes.")
        else:
            warnings.append(f"{finding}. Predictions hold, but do not use these values singly.")
    return Verdict(tuple(refusals), tuple(warnings))


def _refusals(fit: Fit, samples: Samples, held_out: HeldOut | None) -> Iterator[str]:
    if not fit.converged:
        yield "The fit did not converge. Check the units, the joints' signs and the cell file."
    if held_out is None or fit.equations <= fit.rank:
        yield "There are too few samples to check the fit on. Capture more, at varied poses."
        return
    stages = held_out.errors_without_outliers
    motion = float(np.sqrt(np.var(fit.model.poses(samples)[:, :3, 3], axis=0).sum()))
    for errors in stages[CALIBRATED]:
        if errors.rms > (_UNEXPLAINED * motion if errors.unit == "m" else _UNEXPLAINED_ANGLE):
            yield (
                f"The model does not explain the samples: {shown(errors.rms, errors.unit)} of "
                f"{errors.quantity} error remain. Check the units (metres, radians), the order "
                "of the quaternion (x, y, z, w), and the joints' names and signs."
            )
    if BASE_AND_TOOL in stages:
        alone, full = stages[BASE_AND_TOOL][0], stages[CALIBRATED][0]
        if full.rms > _WORSE * alone.rms + 1e-9:
            yield (
                f"Held out, the full fit ({shown(full.rms, full.unit)}) is worse than base and "
                f"tool alone ({shown(alone.rms, alone.unit)}). Capture more samples, or set "
                "`identify: base_tool`."
            )


def _warnings(fit: Fit) -> Iterator[str]:
    if fit.outliers:
        rows = dict.fromkeys(outlier.row for outlier in fit.outliers)
        yield f"Outliers, given little or no weight: {row_listing(rows)}."
    pairs = zip(fit.model.parameters, fit.model.values, strict=True)
    bounded = [p.name for p, v in pairs if p.free and not p.lower + 1e-12 < v < p.upper - 1e-12]
    if bounded:
        yield f"On a bound, which the samples push against: {listing(bounded)}."


def _is_blind_elsewhere(fit: Fit, samples: Samples) -> bool:
    model, robot = fit.model, fit.model.cell.robot
    middle = np.median(model.rows(samples).joints, axis=0)
    workspace = model.rows(robot.mechanism.random_joints(np.random.default_rng(0), 200, middle))
    reached = np.isfinite(robot.tool_poses(model.robot_values, workspace)[:, 0, 0])
    elsewhere = model.predict(workspace[reached]).sigma_position
    return bool(elsewhere.mean() > _BLIND * model.predict(samples).sigma_position.mean())
