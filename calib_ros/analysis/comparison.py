"""What differs between two calibrations of one robot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.analysis.uncertainty import WORKSPACE_POSES
from calib_ros.basics.arrays import rms
from calib_ros.basics.errors import CellError
from calib_ros.basics.samples import Samples
from calib_ros.estimation.model import Model
from calib_ros.geometry import point_sets, transforms
from calib_ros.runtime.progress import doing


@dataclass(frozen=True)
class Change:
    name: str
    unit: str
    change: float
    sigma: float  # of the change, if the two fits are independent
    at_tool: float  # the RMS motion of the tool that this change alone causes, in metres


@dataclass(frozen=True)
class Comparison:
    """The distances between the two predictions of the tool over the workspace, in metres."""

    rms: float
    worst: float
    relative: float  # RMS, after the best rigid alignment: without a move of the base or tracker
    changes: tuple[Change, ...]  # the largest at the tool first


@doing("Comparing")
def compare(old: Model, new: Model, near: Samples | None = None) -> Comparison:
    if set(old.cell.joint_names) != set(new.cell.joint_names):
        raise CellError("The two calibrations have different joints. Compare two of one robot.")
    poses = new.workspace(WORKSPACE_POSES, near=near)
    poses = poses[np.isfinite(old.cell.robot.tip_poses(old.robot_values, old.rows(poses))[:, 0, 0])]
    after, slopes = new.cell.robot.linearise(new.robot_values, poses)
    before, after = old.poses(poses)[:, :3, 3], after[:, :3, 3]
    distances = np.linalg.norm(after - before, axis=1)
    aligned = transforms.apply(point_sets.register(before, after[None])[0], before)
    effects = np.sqrt(np.mean(np.sum(slopes[:, :3] ** 2, axis=1), axis=0))
    earlier = {
        p.name: (v, s) for p, v, s in zip(old.parameters, old.values, old.sigmas, strict=True)
    }
    changes = []
    for parameter, value, sigma, effect in zip(
        new.parameters, new.values, new.sigmas, effects, strict=False
    ):
        old_value, old_sigma = earlier.get(parameter.name, (parameter.nominal, 0.0))
        if not parameter.is_free_form and (change := float(value - old_value)):
            both = float(np.hypot(sigma, old_sigma))
            changes.append(
                Change(parameter.name, parameter.unit, change, both, abs(change) * float(effect))
            )
    changes.sort(key=lambda each: -each.at_tool)
    relative = rms(np.linalg.norm(after - aligned, axis=1))
    return Comparison(rms(distances), float(distances.max()), relative, tuple(changes))
