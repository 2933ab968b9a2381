"""The arguments of `calib-ros`, and its exit codes."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from calib_ros import __version__
from calib_ros.cli import exit_codes
from calib_ros.errors import CalibError


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        # Each command is a module, imported late so that --help is quick.
        return import_module(f"calib_ros.cli.{options.command}").run(options)
    except CalibError as error:
        print(f"calib-ros: {error}", file=sys.stderr)
        return exit_codes.BAD_INPUT
    except KeyboardInterrupt:
        return exit_codes.INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return exit_codes.DONE


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="calib-ros",
        description="Kinematic calibration of serial and parallel robots.",
        epilog="Exit 0: done. Exit 2: bad input. Exit 3: fitted and written, but not fit to apply.",
    )
    parser.add_argument("--version", action="version", version=f"calib-ros {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    def path(to: argparse.ArgumentParser, name: str, purpose: str, many: bool = False) -> None:
        nargs = "+" if many else None
        to.add_argument(name, type=Path, nargs=nargs, metavar=name.upper(), help=purpose)

    calibrate = command("calibrate", "Identify the geometry, the base and the tool.")
    path(calibrate, "cell", "the cell file")
    path(calibrate, "samples", "sample tables", many=True)
    calibrate.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )

    predict = command("predict", "Print the tool's pose and its uncertainty for each row, as CSV.")
    path(predict, "calibration", "calibration.json, or its folder")
    path(predict, "table", "a table with a column for each joint")

    validate = command("validate", "Print a calibration's errors on other samples.")
    path(validate, "calibration", "calibration.json, or its folder")
    path(validate, "samples", "sample tables", many=True)
    validate.add_argument("--json", action="store_true", help="print JSON, in SI units")

    simulate = command("simulate", "Make samples of a robot with hidden errors.")
    path(simulate, "cell", "the cell file")
    simulate.add_argument("--out", type=Path, metavar="FILE", help="the table (default: print it)")
    simulate.add_argument(
        "--truth", type=Path, metavar="FILE", help="also write the hidden robot, as a calibration"
    )
    for flag, default, unit, purpose in (
        ("--position-noise", 5e-5, "M", "one sigma on each axis"),
        ("--rotation-noise", 2e-4, "RAD", "one sigma about each axis"),
        ("--error-scale", 1.0, "X", "the hidden errors, in tolerances"),
    ):
        simulate.add_argument(
            flag, type=float, default=default, metavar=unit, help=f"{purpose} (default: {default})"
        )

    demo = command("demo", "Calibrate a simulated Stewart platform through the ROS 2 nodes.")
    demo.add_argument(
        "--out", type=Path, metavar="DIR", help="keep the samples and the results in this folder"
    )

    for each, count in ((simulate, 100), (demo, 30)):
        each.add_argument(
            "--count", type=_count, default=count, metavar="N", help=f"poses (default: {count})"
        )
        each.add_argument(
            "--seed", type=int, default=0, metavar="N", help="picks the hidden errors (default: 0)"
        )
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number above zero, got '{text}'")
    return int(text)
