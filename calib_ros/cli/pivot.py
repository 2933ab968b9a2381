"""`calib-ros pivot`."""

import json
from argparse import Namespace

from calib_ros.cli import exit_codes
from calib_ros.formats.cell_file import load_cell
from calib_ros.formats.sample_files import load_poses
from calib_ros.methods.pivot import pivot


def run(options: Namespace) -> int:
    found = pivot(
        load_poses(options.poses, options.cell and load_cell(options.cell)),
        robust=not options.plain,
    )
    print(json.dumps(found.as_dict(), indent=2) if options.json else found.summary())
    return exit_codes.DONE
