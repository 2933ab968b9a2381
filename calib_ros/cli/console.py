"""`calib-ros console`."""

import sys
from argparse import Namespace
from importlib.util import find_spec

from calib_ros.basics.errors import CalibError
from calib_ros.cli import exit_codes
from calib_ros.cli.needs_ros import importing_ros
from calib_ros.formats.cell_file import load_cell
from calib_ros.planning.pose_plan import Region


def run(options: Namespace) -> int:
    cell, region = load_cell(options.cell), Region.from_numbers(options.box or (), (), 0.0)
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise CalibError("The console needs a terminal. A script can call the nodes' services.")
    if find_spec("urwid") is None:
        raise CalibError("The console needs urwid. Install python3-urwid, or `pip install urwid`.")
    with importing_ros("The console"):
        from calib_ros.nodes.console.operator import Operator
        from calib_ros.nodes.console.screen import Screen
        from calib_ros.nodes.support.running import ros_session

    # A log line would tear the screen, and the screen shows every failure itself.
    with ros_session(["--ros-args", "--disable-stdout-logs"]) as session:
        operator = Operator(cell, region, options.namespace or "/")
        session.executor.add_node(operator)
        Screen(session, operator).run()
    return exit_codes.DONE
