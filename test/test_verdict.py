from dataclasses import replace

import cells
import numpy as np
import pytest
from scenarios.use import measured_at

from calib_ros import Samples, SimulatedCell, calibrate
from calib_ros.analysis.folds import assign_folds
from calib_ros.basics.errors import SampleError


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


def test_one_rotation_axis_and_one_orientation_are_refused_by_name():
    simulated = SimulatedCell(cells.cell("cartesian"))
    joints = simulated.random_joints(40)
    assert "one axis only" in refusals(
        simulated.cell, measured_at(simulated, joints * [1, 1, 1, 0, 0, 1])
    )
    assert "one orientation: tilt" in refusals(
        simulated.cell, measured_at(simulated, joints * [1, 1, 1, 0, 0, 0])
    )


def test_a_fit_that_is_worse_than_base_and_tool_alone_is_refused():
    loose = cells.cell("ur5", tolerances={"length": 0.01, "angle": 0.01})
    assert "worse than base and tool alone" in refusals(
        loose, SimulatedCell(loose, error_scale=0).samples(20)
    )


def test_bounds_and_tolerances_that_the_robot_breaks_are_warned_of():
    samples = SimulatedCell(cells.cell("ur5"), error_scale=5).samples(60)
    tight = cells.cell("ur5", tolerances={"length": 2e-4, "angle": 5e-3})
    assert "Far outside their tolerance: the errors of length" in " ".join(
        calibrate(tight, samples).verdict.warnings
    )
    bent = SimulatedCell(cells.cell("ur5"))
    bent.truth.values[12 + 12] += 0.02
    stated = cells.cell("ur5", tolerances={"length": 1e-3, "angle": 1e-3})
    assert "tolerance: joint_3.origin.x by" in " ".join(
        calibrate(stated, bent.samples(60)).verdict.warnings
    )
    bounded = cells.cell("ur5", parameters={"joint_3.*": {"within": 1e-5}})
    assert "On a bound, which the samples push against: joint_3" in " ".join(
        calibrate(bounded, samples).verdict.warnings
    )


def test_residuals_above_the_stated_noise_are_said_and_enter_the_predictions():
    simulated = SimulatedCell(
        cells.cell("ur5", joint_terms=["harmonics"], tolerances={"harmonics": 5e-4})
    )
    cell = cells.cell("ur5", measurements=[{"type": "position", "noise": 5e-5}])
    calibration = calibrate(cell, simulated.samples(300))
    assert "the model lacks something" in " ".join(calibration.verdict.warnings)
    stated = cells.rms(
        calibration.model.predict(simulated.random_joints(200)).sigma_position[:, None]
    )
    assert cells.true_error(calibration.model, simulated) == pytest.approx(stated, rel=0.25)


@pytest.mark.parametrize(
    ("robot", "fault", "fix"),
    [
        ("ur5", "millimetres", "table.units.length: mm.*length_scale: 0.001"),
        ("ur5", "degrees", "table.units.joints: deg.*joint_units: deg"),
        ("ur5", "both", "joints: deg.*length: mm"),
        ("ur5", "scalar first", "form: wxyz"),
        ("stewart", "legs in millimetres", "joints: mm"),
    ],
)
def test_mis_set_samples_are_named_with_their_fix(robot, fault, fix):
    cell = cells.cell(robot, measurements="pose")
    samples = SimulatedCell(cell).samples(40)
    columns = samples.columns
    in_mm = samples.with_columns({axis: 1e3 * columns[axis] for axis in "xyz"})
    bad = {
        "millimetres": in_mm,
        "degrees": replace(samples, joints=np.degrees(samples.joints)),
        "both": replace(in_mm, joints=np.degrees(samples.joints)),
        "scalar first": samples.with_columns(
            {f"q{a}": columns[f"q{b}"] for a, b in zip("xyzw", "wxyz", strict=True)}
        ),
        "legs in millimetres": replace(samples, joints=1e3 * samples.joints),
    }[fault]
    with pytest.raises(SampleError, match=fix):
        calibrate(cell, bad)


def test_swapped_joints_are_never_called_good():
    cell = cells.cell("ur5", measurements="pose")
    samples = SimulatedCell(cell).samples(40)
    assert "joint_1 and joint_3 are swapped" in refusals(
        cell, replace(samples, joints=samples.joints[:, [2, 1, 0, 3, 4, 5]])
    )


def test_a_group_is_held_out_whole_unless_it_is_most_of_the_samples():
    samples = SimulatedCell(cells.cell("ur5")).samples(60)
    folds = assign_folds(samples.with_label("group", (np.arange(60) // 10).astype(str)))
    assert (np.ptp(folds.reshape(6, 10), axis=1) == 0).all() and len(set(folds)) == 6
    assert len(set(assign_folds(samples.with_label("group", "all")))) == 10


def test_visits_to_one_pose_are_held_out_together_in_any_order():
    generator = np.random.default_rng(0)
    joints = np.repeat(generator.uniform(-1, 1, (50, 6)), 4, axis=0) + generator.normal(
        0, 1e-4, (200, 6)
    )
    samples = Samples(tuple("abcdef"), joints)
    folds, order = assign_folds(samples), generator.permutation(200)
    assert (np.ptp(folds.reshape(50, 4), axis=1) == 0).all() and len(set(folds)) == 10
    assert (assign_folds(samples[order]) == folds[order]).all()
