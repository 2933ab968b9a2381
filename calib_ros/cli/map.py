"""`calib-ros map`."""

import sys
from argparse import Namespace

from calib_ros.analysis.uncertainty import error_map
from calib_ros.basics.samples import POSITION_COLUMNS, named
from calib_ros.cli import exit_codes
from calib_ros.formats.calibration_file import load_calibration
from calib_ros.formats.samples.loading import load_samples
from calib_ros.formats.samples.table import format_samples


def run(options: Namespace) -> int:
    calibration = load_calibration(options.calibration)
    model = calibration.model
    if options.poses is None:
        poses = model.workspace(options.count, near=calibration.samples)
    else:
        poses = load_samples(options.poses, model.cell, joints_only=True)
    found = error_map(model, poses)
    sigmas = {
        "sigma_position": found.absolute,
        "sigma_relative": found.relative,
        "sigma_parameters": found.of_parameters,
    }
    sys.stdout.write(
        format_samples(poses.with_columns(named(POSITION_COLUMNS, found.positions) | sigmas))
    )
    return exit_codes.DONE
