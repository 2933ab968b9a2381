"""A fit beside the simulator's truth."""

from dataclasses import replace

import numpy as np

from calib_ros.analysis.uncertainty import error_map
from calib_ros.basics.arrays import Array, rms
from calib_ros.basics.parameters import nominal_values
from calib_ros.basics.units import shown
from calib_ros.estimation.model import Model
from calib_ros.geometry import point_sets, transforms
from calib_ros.report.summary import table
from calib_ros.robot.robot import BASE, TOOL


def comparison_with_truth(fitted: Model, truth: Model) -> str:
    joints, is_relative = truth.workspace(500), not truth.cell.sees_world
    true_poses = truth.poses(joints)
    drawn = nominal_values(truth.parameters)
    drawn[BASE], drawn[TOOL] = truth.values[BASE], truth.values[TOOL]

    def row(name: str, poses: Array) -> list[str]:
        if is_relative:
            poses = point_sets.register(poses[:, :3, 3], true_poses[None, :, :3, 3]) @ poses
        errors = transforms.difference(poses, true_poses) ** 2
        position, rotation = np.sqrt(errors.reshape(-1, 2, 3).sum(axis=2).mean(axis=0))
        return [name, shown(position, "m"), shown(rotation, "rad")]

    predicted = error_map(fitted, joints)
    stated = rms(predicted.relative if is_relative else predicted.absolute)
    rows = [
        ["", "position", "rotation"],
        row(
            "before: nominal geometry, true base and tool",
            replace(truth, values=drawn).poses(joints),
        ),
        row("after: calibrated", fitted.poses(joints)),
        ["after, as the calibration itself predicts", shown(stated, "m"), ""],
    ]
    heading = (
        f"Error against the simulator's truth (RMS at {len(joints)} new "
        f"poses{', aligned' * is_relative})"
    )
    return "\n".join([heading, *table([row[: 2 + truth.cell.sees_orientation] for row in rows])])
