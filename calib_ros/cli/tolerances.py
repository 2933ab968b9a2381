"""`calib-ros tolerances`."""

from argparse import Namespace

import numpy as np

from calib_ros.analysis.tolerance_study import tolerance_study
from calib_ros.basics.units import shown
from calib_ros.cli import exit_codes
from calib_ros.formats.cell_file import load_cell
from calib_ros.formats.samples.loading import load_samples
from calib_ros.report.summary import table


def run(options: Namespace) -> int:
    cell = load_cell(options.cell)
    joints = options.poses and load_samples(options.poses, cell, joints_only=True)
    study = tolerance_study(
        cell, joints, runs=options.runs, uniform=options.uniform, seed=options.seed
    )
    rows = [["", "mean", "deviation", "95% below", "largest"]] + [
        [
            name,
            *(
                shown(v, unit)
                for v in (each.mean(), each.std(), np.quantile(each, 0.95), each.max())
            ),
        ]
        for name, each, unit in (
            ("position, RMS over the poses", study.rms, "m"),
            ("position, worst pose", study.worst, "m"),
            ("rotation, worst pose", study.worst_rotation, "rad"),
        )
    ]
    print(f"Error before calibration, over {options.runs} simulated robots", *table(rows), sep="\n")
    if assumed := sorted({p.family for p in cell.parameters() if p.free and p.family}):
        print(f"The cell states no tolerance for {', '.join(assumed)}: typical ones are used.")
    if study.unreachable:
        print(f"{study.unreachable} poses could not be reached, and are left out.")
    return exit_codes.DONE
