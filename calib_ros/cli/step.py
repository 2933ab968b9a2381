"""`calib-ros step`."""

import sys
from argparse import Namespace

import numpy as np

from calib_ros.basics.errors import CellError, suggest
from calib_ros.cli import exit_codes
from calib_ros.formats.cell_file import load_cell
from calib_ros.formats.samples.loading import load_samples
from calib_ros.formats.samples.table import format_rows
from calib_ros.measurements.indicators import Indicators
from calib_ros.procedures.position_control import control_step, empirical_jacobian


def run(options: Namespace) -> int:
    cell = load_cell(options.cell)
    indicators = next((each for each in cell.measurements if isinstance(each, Indicators)), None)
    if indicators is None:
        raise CellError(f"{options.cell} has no measurement of the type `indicators`. Add one.")
    for name in options.legs or ():
        if name not in cell.joint_names:
            raise CellError(f"The cell has no joint '{name}'. {suggest(name, cell.joint_names)}")
    if cell.corrections.joints:
        raise CellError("A step needs the joints as they are driven. Remove `corrections.joints`.")
    jogs = load_samples(options.jogs, cell)
    readings = jogs.readings(indicators.columns, np.arange(len(jogs)))
    legs = options.legs and [cell.joint_names.index(name) for name in dict.fromkeys(options.legs)]
    moves = control_step(empirical_jacobian(jogs.joints, readings), readings[-1], legs)
    sys.stdout.write(format_rows([cell.joint_names, moves.tolist()]))
    return exit_codes.DONE
