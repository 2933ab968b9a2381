"""`calib-ros plan`."""

import sys
from argparse import Namespace

import numpy as np

from calib_ros.basics.errors import CellError
from calib_ros.basics.samples import concatenate
from calib_ros.cli import exit_codes
from calib_ros.cli.sample_io import put_samples
from calib_ros.formats.cell_file import load_cell
from calib_ros.formats.samples.loading import load_samples
from calib_ros.planning.collisions import Collisions
from calib_ros.planning.iso_cube import iso_cube
from calib_ros.planning.pose_plan import Region, plan_poses


def run(options: Namespace) -> int:
    cell = load_cell(options.cell)
    samples = options.add_to and concatenate([load_samples(path, cell) for path in options.add_to])
    region = Region.from_numbers(options.box or (), options.view or (), options.facing or 0.0)
    if options.iso_9283:
        if region.box is None or options.count or options.accuracy:
            raise CellError("--iso-9283 takes its cube from --box, and no count or accuracy.")
        rpy = options.orientation and np.array(options.orientation)
        put_samples(options.out, iso_cube(cell, region.box, rpy, seed=options.seed), cell)
        print("Start at P1, the last row.", Collisions(cell).coverage, file=sys.stderr)
        return exit_codes.DONE
    plan = plan_poses(
        cell,
        count=options.count,
        accuracy=options.accuracy,
        samples=samples,
        region=region,
        seed=options.seed,
    )
    put_samples(options.out, plan.poses, cell)
    print(*plan.notes, sep="\n", file=sys.stderr)
    return exit_codes.DONE
