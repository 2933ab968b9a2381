"""`calib-ros compare`."""

from argparse import Namespace

from calib_ros.analysis.comparison import compare
from calib_ros.cli import exit_codes
from calib_ros.formats.calibration_file import load_calibration
from calib_ros.report.summary import comparison_summary


def run(options: Namespace) -> int:
    old, new = load_calibration(options.old), load_calibration(options.new)
    print(comparison_summary(compare(old.model, new.model, near=new.samples)))
    return exit_codes.DONE
