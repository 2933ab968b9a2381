"""`calib-ros demo`."""

import os
import tempfile
from argparse import Namespace
from pathlib import Path

from calib_ros.basics.errors import FileError
from calib_ros.cli import exit_codes
from calib_ros.cli.needs_ros import importing_ros
from calib_ros.formats.cell_file import load_cell
from calib_ros.isolation import isolated_environment


def run(options: Namespace) -> int:
    if options.out is not None and (options.out / "samples.csv").exists():
        raise FileError(f"{options.out} holds samples already. Choose another --out.")
    if options.cell is not None:
        load_cell(options.cell)  # the nodes would wait for it to be fixed
    os.environ.update(isolated_environment())
    with importing_ros("The demo"):
        from calib_ros.nodes.demo import run_demo
    with tempfile.TemporaryDirectory(prefix="calib_ros_demo_") as scratch:
        run_demo(options.cell, options.out or Path(scratch), count=options.count, seed=options.seed)
    if options.out is not None:
        print(f"\nThe samples and the results are in {options.out}.")
    return exit_codes.DONE
