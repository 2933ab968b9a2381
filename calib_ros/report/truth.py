"""A fit beside the simulator's truth."""

from dataclasses import replace

import numpy as np

from calib_ros.arrays import Array
from calib_ros.estimation.model import Model
from calib_ros.geometry import transforms
from calib_ros.mechanisms.robot import BASE, TOOL
from calib_ros.parameters import nominal_values
from calib_ros.report.summary import table
from calib_ros.units import shown


def comparison_with_truth(fitted: Model, truth: Model) -> str:
    joints = truth.cell.robot.mechanism.random_joints(np.random.default_rng(1), 500)
    true_poses, prediction = truth.poses(joints), fitted.predict(joints)
    drawn = nominal_values(truth.parameters)
    drawn[BASE], drawn[TOOL] = truth.values[BASE], truth.values[TOOL]

    def row(name: str, poses: Array) -> list[str]:
        errors = transforms.difference(poses, true_poses) ** 2
        position, rotation = np.sqrt(errors.reshape(-1, 2, 3).sum(axis=2).mean(axis=0))
        return [name, shown(position, "m"), shown(rotation, "rad")]

    stated = np.sqrt(np.mean(prediction.sigma_position**2))
    rows = [
        ["", "position", "rotation"],
        row(
            "before: drawn geometry, true base and tool", replace(truth, values=drawn).poses(joints)
        ),
        row("after: calibrated", prediction.world_from_tool),
        ["after, as the calibration itself predicts", shown(stated, "m"), ""],
    ]
    heading = f"Error against the simulator's truth (RMS at {len(joints)} new poses)"
    return "\n".join([heading, *table(rows)])
