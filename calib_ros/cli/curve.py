"""`calib-ros curve`."""

from argparse import Namespace

from calib_ros.analysis.learning_curve import learning_curve
from calib_ros.basics.errors import SampleError
from calib_ros.basics.units import shown
from calib_ros.cli import exit_codes
from calib_ros.formats.calibration_file import load_calibration
from calib_ros.report.summary import table


def run(options: Namespace) -> int:
    calibration = load_calibration(options.calibration)
    curve = (
        learning_curve(calibration.fit, calibration.samples, points=10)
        if len(calibration.samples)
        else []
    )
    if not curve:
        raise SampleError("The calibration has too few samples for a curve. Capture more.")
    rows = [
        [
            str(point.count),
            ", ".join(shown(e.rms, e.unit) for e in point.held_out),
            shown(point.predicted, "m"),
        ]
        for point in curve
    ]
    print(
        *table(
            [["samples", "held out, with its noise", "the parameters' share, workspace"], *rows]
        ),
        sep="\n",
    )
    return exit_codes.DONE
