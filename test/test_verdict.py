from dataclasses import replace

import cells
import numpy as np
import pytest

from calib_ros import Samples, SimulatedCell, calibrate
from calib_ros.analysis.folds import assign_folds


def measured_at(simulated, joints):
    [measurement] = simulated.cell.measurements
    readings = measurement.read(simulated.tracked(simulated.truth.poses(joints)))
    return Samples(
        simulated.cell.joint_names, joints, dict(zip(measurement.columns, readings.T, strict=True))
    )


def refusals(cell, samples):
    return " ".join(calibrate(cell, samples).verdict.refusals)


@pytest.mark.parametrize("robot", ["ur5", "stewart", "cartesian", "awkward"])
def test_a_sound_fit_is_accepted_and_its_held_out_error_is_the_noise(robot):
    cell = cells.cell(robot)
    calibration = calibrate(cell, SimulatedCell(cell, position_noise=1e-4).samples(100))
    assert calibration.verdict.refusals == calibration.verdict.warnings == ()
    assert calibration.held_out.errors["calibrated"][0].rms == pytest.approx(1.8e-4, rel=0.15)


def test_samples_that_leave_nothing_to_check_are_refused():
    cell = cells.cell("ur5")
    assert "too few samples" in refusals(cell, SimulatedCell(cell).samples(8))


def test_one_moving_joint_is_refused():
    simulated = SimulatedCell(cells.cell("ur5"))
    joints = np.outer(np.linspace(-2, 2, 40), np.eye(6)[0]) + 0.5
    assert "Move every joint" in refusals(simulated.cell, measured_at(simulated, joints))


@pytest.mark.parametrize("fault", ["millimetres", "degrees", "scalar first", "swapped joints"])
def test_mis_set_samples_are_never_called_good(fault):
    cell = cells.cell("ur5", measurements="pose")
    samples = SimulatedCell(cell).samples(40)
    columns = samples.columns
    rolled = dict(
        zip(["qx", "qy", "qz", "qw"], (columns[q] for q in ["qw", "qx", "qy", "qz"]), strict=True)
    )
    bad = {
        "millimetres": replace(samples, columns=columns | {k: 1e3 * columns[k] for k in "xyz"}),
        "degrees": replace(samples, joints=np.degrees(samples.joints)),
        "scalar first": replace(samples, columns=columns | rolled),
        "swapped joints": replace(samples, joints=samples.joints[:, [2, 1, 0, 3, 4, 5]]),
    }[fault]
    assert "Check the units" in refusals(cell, bad)


def test_visits_to_one_pose_are_held_out_together_in_any_order():
    generator = np.random.default_rng(0)
    joints = np.repeat(generator.uniform(-1, 1, (50, 6)), 4, axis=0) + generator.normal(
        0, 1e-4, (200, 6)
    )
    samples = Samples(tuple("abcdef"), joints)
    folds, order = assign_folds(samples), generator.permutation(200)
    assert (np.ptp(folds.reshape(50, 4), axis=1) == 0).all() and len(set(folds)) == 10
    assert (assign_folds(samples[order]) == folds[order]).all()
