"""`calib-ros calibrate`."""

from argparse import Namespace
from dataclasses import replace

from calib_ros.analysis.calibration import calibrate
from calib_ros.basics.errors import FileError
from calib_ros.cli import exit_codes
from calib_ros.cli.pipes import until_the_reader_leaves
from calib_ros.cli.sample_io import samples_of
from calib_ros.estimation.model import Model
from calib_ros.formats.cell_file import load_cell
from calib_ros.report.summary import iteration_table, summary
from calib_ros.runtime.memo import warm_starts
from calib_ros.storage.results import save_calibration


@warm_starts()
def run(options: Namespace) -> int:
    cell = load_cell(options.cell)
    for name in cell.urdf_files:
        if (options.cell.parent / name).resolve() in [
            (options.out / each).resolve() for each in ("robot.urdf", "rigid/robot.urdf")
        ]:
            raise FileError(
                f"The result would replace the cell's own {name}. Choose another --out."
            )
    samples = samples_of(options, cell)
    calibration = calibrate(
        cell, samples, start=Model.exact(cell) if options.from_nominal else None
    )
    sources = {"cell": str(options.cell), "samples": ", ".join(map(str, options.samples))}
    calibration = replace(calibration, record={**calibration.record, **sources})
    written = save_calibration(options.out, calibration)
    with until_the_reader_leaves():
        if options.iterations:
            print(iteration_table(calibration.fit), end="\n\n")
        print(summary(calibration), "", "Written", *(f"  {path}" for path in written), sep="\n")
    return exit_codes.DONE if calibration.verdict.fit_to_apply else exit_codes.NOT_FIT_TO_APPLY
