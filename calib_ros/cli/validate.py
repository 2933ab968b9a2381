"""`calib-ros validate`."""

import json
from argparse import Namespace
from dataclasses import asdict

from calib_ros.analysis.validation import validate
from calib_ros.cli import exit_codes
from calib_ros.cli.sample_io import samples_of
from calib_ros.formats.calibration_file import load_calibration
from calib_ros.report.summary import error_table


def run(options: Namespace) -> int:
    model = load_calibration(options.calibration).model
    samples = samples_of(options, model.cell)
    errors = validate(model, samples)
    if options.json:
        print(json.dumps({"samples": len(samples), "errors": list(map(asdict, errors))}, indent=2))
    else:
        print(error_table(errors))
    return exit_codes.DONE
