"""`calib-ros extract`."""

from argparse import Namespace

from calib_ros.basics.errors import FileError
from calib_ros.cli import exit_codes
from calib_ros.cli.sample_io import put_samples, samples_of
from calib_ros.formats.cell_file import load_cell


def run(options: Namespace) -> int:
    inputs = [options.cell, *options.samples, *(options.joint_log or ())]
    if options.out is not None and options.out.resolve() in [path.resolve() for path in inputs]:
        raise FileError(f"{options.out} is one of the inputs. Choose another --out.")
    cell = load_cell(options.cell)
    put_samples(options.out, samples_of(options, cell), cell)
    return exit_codes.DONE
