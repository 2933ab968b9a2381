"""What the samples so far give, and what to measure next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.analysis.calibration import calibrate
from calib_ros.analysis.validation import CALIBRATED
from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.basics.units import shown
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model
from calib_ros.planning.pose_plan import Region, plan_poses


@dataclass(frozen=True, eq=False)
class Outlook:
    error: str
    next_pose: Array | None = None  # (J,)


def outlook(cell: Cell, samples: Samples | None, region: Region) -> Outlook:
    """Quick rather than final: it leaves out maps, and terms that are only candidates."""
    cell = cell.without_free_form()
    error = "There are no samples yet." if samples is None else _error_so_far(cell, samples)
    for known in (samples, None):  # the first few samples may fit nothing
        try:
            plan = plan_poses(cell, count=1, samples=known, region=region, seed=len(samples or ()))
            return Outlook(error, plan.poses.joints[0])
        except CalibError:
            continue
    return Outlook(error)


def coverage(cell: Cell, samples: Samples | None, parts: int) -> Array:
    """(J, parts): how many samples lie in each part of each joint's range."""
    usual = Model.exact(cell.with_terms([])).workspace(500).joints
    taken = usual[:0] if samples is None else samples.ordered_as(cell.joint_names).joints
    both = np.vstack([usual, taken])
    return np.array(
        [
            np.histogram(own, parts, (all_.min(), all_.max()))[0]
            for own, all_ in zip(taken.T, both.T, strict=True)
        ]
    )


def _error_so_far(cell: Cell, samples: Samples) -> str:
    try:
        found = calibrate(cell, samples)
    except CalibError as error:
        return f"Not yet known. {error}"
    if not found.verdict.fit_to_apply or found.held_out is None:
        return f"Not yet fit to apply. {next(iter(found.verdict.refusals), '')}"
    errors = found.held_out.errors[CALIBRATED][0]
    return f"{shown(errors.rms, errors.unit)} RMS on held-out samples."
