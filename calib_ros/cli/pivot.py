"""`calib-ros pivot`."""

import json
from argparse import Namespace

from calib_ros.cli import exit_codes
from calib_ros.formats.sample_table import load_poses
from calib_ros.methods.pivot import pivot


def run(options: Namespace) -> int:
    found = pivot(load_poses(options.poses), robust=not options.plain)
    print(json.dumps(found.as_dict(), indent=2) if options.json else found.summary())
    return exit_codes.DONE
