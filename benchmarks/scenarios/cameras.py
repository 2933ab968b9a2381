"""Simulated cells with a camera."""

import numpy as np

from calib_ros import Imperfections, SimulatedCell, calibrate, fit, validate
from calib_ros.basics.parameters import nominal_values
from scenarios.common import aligned_error, rms, shipped

INTRINSICS = {"fx": 900, "fy": 900, "cx": 640, "cy": 480, "distortion": [-0.1, 0.05, 0, 0, 0]}
BOARD = {"type": "chessboard", "corners": [7, 5], "square": 0.03}
MISTAKES = {
    "focal length 3% off": {"intrinsics": {**INTRINSICS, "fx": 927, "fy": 927}},
    "principal point 30 px off": {"intrinsics": {**INTRINSICS, "cx": 670}},
    "board 1% off": {"target": {**BOARD, "square": 0.0303}},
}
CASES = {
    "intrinsics known": {},
    "identified": {"identify": ["intrinsics"]},
    "with play": {"imperfections": Imperfections(play=2e-4)},
}


def camera(observer="tool", **keys):
    return {
        "type": "camera",
        "observer": observer,
        "intrinsics": INTRINSICS,
        "target": BOARD,
        **keys,
    }


def true_and_stated(robot, observer, seed, imperfections=None, **keys):
    """The RMS errors at 100 new poses in view, after 40 images; and the calibration."""
    cell = shipped(robot, measurements=[camera(observer, **keys)])
    simulated = SimulatedCell(cell, seed=seed, imperfections=imperfections)
    calibration = calibrate(cell, simulated.samples(40))
    new = simulated.samples(100)
    prediction = calibration.model.predict(new)
    true = rms((prediction.world_from_tool - simulated.attained(new))[:, :3, 3])
    return true, rms(prediction.sigma_position[:, None]), calibration


def with_mistake(robot, observer, seed, mistake):
    """The calibration, and the true error of its geometry over that of the nominal one."""
    simulated = SimulatedCell(shipped(robot, measurements=[camera(observer)]), seed=seed)
    cell = shipped(robot, measurements=[camera(observer, **MISTAKES[mistake])])
    calibration, poses = calibrate(cell, simulated.samples(40)), simulated.truth.workspace(200)

    def error(values):
        points, true = (
            cell.robot.tip_poses(each, poses)[:, :3, 3] for each in (values, simulated.truth.values)
        )
        return aligned_error(points, true)

    nominal = error(nominal_values(cell.robot.parameters))
    return calibration, float(np.divide(error(calibration.model.values), nominal))


def is_named(calibration, mistake):
    found = calibration.diagnosis
    kind = "scale" if "target" in MISTAKES[mistake] else "intrinsics"
    return found is not None and any(kind in each.kinds for each in found.mistakes)


def left_out_in_turn(cell, samples):
    """The RMS distance in pixels, each image under a fit to the others."""
    rows = np.arange(len(samples))
    seen = np.isfinite(cell.cameras[0].pixels(samples, rows)).any(axis=(1, 2))
    errors = [validate(fit(cell, samples[rows != i]).model, samples[[i]])[1] for i in rows[seen]]
    return np.average([each.rms**2 for each in errors], weights=[e.count for e in errors]) ** 0.5
