"""`calib-ros compensate`."""

import sys
from argparse import Namespace

import numpy as np

from calib_ros.cli import exit_codes
from calib_ros.formats.calibration_file import load_calibration
from calib_ros.formats.samples.loading import load_samples
from calib_ros.formats.samples.table import format_rows
from calib_ros.planning.path_compensation import compensate_path


def run(options: Namespace) -> int:
    calibration = load_calibration(options.calibration)
    cell = calibration.model.cell
    path = compensate_path(calibration.model, load_samples(options.table, cell, joints_only=True))
    for reason in calibration.verdict.refusals:
        print(f"calib-ros: this calibration is not fit to apply. {reason}", file=sys.stderr)
    rows = np.column_stack([path.joints, path.errors]).tolist()
    header = [*cell.joint_names, "remaining_error", "remaining_angle"]
    sys.stdout.write(format_rows([header, *rows]))
    return exit_codes.DONE
