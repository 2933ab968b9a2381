"""`calib-ros predict`."""

import sys
from argparse import Namespace

import numpy as np

from calib_ros.basics.samples import POSE_COLUMNS
from calib_ros.cli import exit_codes
from calib_ros.formats.calibration_file import load_calibration
from calib_ros.formats.samples.loading import load_samples
from calib_ros.formats.samples.table import format_rows
from calib_ros.geometry import transforms


def run(options: Namespace) -> int:
    calibration = load_calibration(options.calibration)
    model = calibration.model
    prediction = model.predict(load_samples(options.table, model.cell, joints_only=True))
    for reason in calibration.verdict.refusals:
        print(f"calib-ros: this calibration is not fit to apply. {reason}", file=sys.stderr)
    poses = transforms.to_xyz_quaternion(prediction.world_from_tool)
    rows = np.column_stack([poses, prediction.sigma_position, prediction.sigma_parameters]).tolist()
    sys.stdout.write(format_rows([[*POSE_COLUMNS, "sigma_position", "sigma_parameters"], *rows]))
    return exit_codes.DONE
