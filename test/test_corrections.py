"""Each setting of `corrections` gives back the result of the clean samples."""

from dataclasses import replace

import cells
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros import (
    CalibError,
    SimulatedCell,
    calibrate,
    load_calibration,
    load_samples,
    save_samples,
    validate,
)
from calib_ros.basics.samples import POSE_COLUMNS, QUATERNION_COLUMNS, named
from calib_ros.estimation.problem import Problem
from calib_ros.geometry import angle_forms, transforms

CLEAN = cells.cell("ur5", measurements="pose")


def corrected(**corrections):
    return cells.cell("ur5", measurements="pose", corrections=corrections)


def poses_of(samples):
    return transforms.from_xyz_quaternion(samples.readings(POSE_COLUMNS, np.arange(len(samples))))


def with_poses(samples, poses):
    return samples.with_columns(named(POSE_COLUMNS, transforms.to_xyz_quaternion(poses)))


@pytest.mark.parametrize("form", angle_forms.FORMS)
def test_the_forms_of_three_angles_are_scipys(form):
    angles = np.random.default_rng(0).uniform(-1.5, 1.5, (20, 3))
    is_vector = form == "rotation_vector"
    expected = Rotation.from_rotvec(angles) if is_vector else Rotation.from_euler(form, angles)
    assert_allclose(angle_forms.to_matrices(form, angles), expected.as_matrix(), atol=1e-12)
    assert angle_forms.form_named(angle_forms.name_of(form)) == form
    if form in angle_forms.RECOVERABLE:
        assert_allclose(angle_forms.from_matrices(form, expected.as_matrix()), angles, atol=1e-9)


def test_joints_are_swapped_scaled_shifted_and_coupled_with_their_directions():
    joints = {
        "joint_1": {"from": "joint_4", "scale": -2},
        "joint_4": {"from": "joint_1", "offset": 0.5},
        "joint_3": {"plus": {"joint_2": 1}},
    }
    cell = corrected(joints=joints)
    samples = SimulatedCell(CLEAN).samples(1).with_directions(np.array([[1, 1, 1, 1, -1, 1.0]]))
    found = cell.prepared(replace(samples, joints=[[1, 2, 3, 4, 5, 6]]))
    assert found.joints.tolist() == [[-8, 2, 5, 1.5, 5, 6]]
    assert found.directions().tolist() == [[-1, 1, 1, 1, -1, 1]]
    assert cell.corrections.as_section() == {"joints": joints}


def test_readings_are_turned_back():
    samples = SimulatedCell(CLEAN).samples(10)
    true, mirror = poses_of(samples), np.diag([1, -1, 1, 1.0])
    quaternions = samples.readings(QUATERNION_COLUMNS, np.arange(10))
    cases = [
        ({"mirror": "y"}, with_poses(samples, mirror @ true @ mirror)),
        ({"length_scale": 1e-3}, samples.with_columns({a: 1e3 * samples.column(a) for a in "xyz"})),
        ({"negate": ["qw"]}, samples.with_columns({"qw": -samples.column("qw")})),
        (
            {"quaternion": "wxyz"},
            samples.with_columns(named(QUATERNION_COLUMNS, np.roll(quaternions, 1, axis=1))),
        ),
    ]
    angles = Rotation.from_quat(quaternions).as_euler("ZYX")
    misread = named(QUATERNION_COLUMNS, Rotation.from_euler("xyz", angles).as_quat())
    cases += [
        ({"euler": {"read_as": "rpy", "are": "intrinsic ZYX"}}, samples.with_columns(misread))
    ]
    for section, recorded in cases:
        cell = corrected(**section)
        assert_allclose(poses_of(cell.prepared(recorded)), true, atol=1e-9)
        assert cell.corrections.as_section() == section


def test_corrections_act_once_through_files_and_stored_results(cli, tmp_path):
    simulated = SimulatedCell(CLEAN)
    samples, signs = simulated.samples(30), np.array([1, -1, 1, 1, 1, 1])
    cell = corrected(joints={"joint_2": {"scale": -1}})
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(cell.document))
    save_samples(tmp_path / "recorded.csv", replace(samples, joints=signs * samples.joints))
    cli("extract", tmp_path / "cell.yaml", tmp_path / "recorded.csv", "--out", tmp_path / "out.csv")
    for table in (tmp_path / "recorded.csv", tmp_path / "out.csv"):
        assert cli("calibrate", tmp_path / "cell.yaml", table, "--out", tmp_path)[0] == 0
        rows = [line.split(",")[:3] for line in cli("predict", tmp_path, table)[1].split()[1:]]
        assert_allclose(np.array(rows, float), poses_of(samples)[:, :3, 3], atol=5e-4)
    stored = load_calibration(tmp_path)
    assert_allclose(calibrate(stored.model.cell, stored.samples).model.values, stored.model.values)
    with pytest.raises(CalibError, match="other `corrections`"):
        load_samples(tmp_path / "out.csv", corrected(mirror="z"))


@pytest.mark.parametrize(("row", "lead"), [(14, 1), (14, -1), (0, -1)])
def test_shifted_rows_are_paired_again(row, lead):
    simulated = SimulatedCell(CLEAN)
    samples, rows = simulated.samples(30), np.arange(30)
    late = samples[np.where(rows < row, rows, (rows + lead) % 30)]
    cell = corrected(row_shifts={row: lead})
    calibration = calibrate(cell, replace(late, joints=samples.joints))
    assert calibration.verdict.fit_to_apply and not calibration.fit.outliers
    assert len(cell.prepared(calibration.samples)) == len(calibration.samples) >= 29


@pytest.mark.parametrize("observer", ["world", "tool"])
@pytest.mark.parametrize("kind", ["pose", "position"])
def test_each_station_has_its_own_base_and_the_last_is_the_result(kind, observer):
    cell = cells.cell("ur5", measurements=[{"type": kind, "observer": observer}])
    simulated, generator = SimulatedCell(cell, seed=2), np.random.default_rng(0)
    samples, stations = simulated.anywhere(90), np.repeat(["b", "a", "c", "a"], [40, 15, 20, 15])
    places = {name: transforms.from_xyz_rpy(*generator.uniform(-2, 2, (2, 3))) for name in "bc"}
    moves = np.array([places.get(name, np.eye(4)) for name in stations])
    readings = cell.measurements[0].read(moves @ simulated.poses(samples), simulated)
    samples = samples.with_columns(readings).with_label("station", stations)
    calibration = calibrate(cell, samples)
    assert calibration.verdict.fit_to_apply and not calibration.fit.outliers
    assert (
        cells.true_error(calibration.model, simulated)
        < 2.5 * calibration.uncertainty.workspace_parameters
    )
    assert calibration.held_out.errors["calibrated"][0].rms < 1.5e-4
    assert validate(calibration.model, samples)[0].rms < 1e-4


@pytest.mark.parametrize("measurement", ["pose", {"type": "distance", "form": "pair"}])
def test_the_jacobian_of_moves_is_that_of_the_residuals(measurement):
    rows = {"base_moved_at": [3], "tool_moved_at": [5], "drift": ["base", "tool"]}
    measurements = measurement if isinstance(measurement, str) else [measurement]
    cell = cells.cell("ur5", measurements=measurements, corrections=rows)
    simulated, generator = SimulatedCell(cell), np.random.default_rng(0)
    problem = Problem(cell, cell.prepared(simulated.samples(8)))
    values = np.concatenate([simulated.truth.values, generator.normal(0, 0.2, 24)])
    step = 1e-6 * generator.normal(size=len(values))
    ahead, behind = problem.residuals(values + step), problem.residuals(values - step)
    for channel, _, _, jacobian in problem.jacobians(values):
        assert_allclose(jacobian @ step, (ahead[channel] - behind[channel]) / 2, atol=1e-11)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"joints": {"joint_1": {"from": "joint_2"}}}, "name both joints of a swap"),
        ({"joints": {"joint_7": {"scale": -1}}}, "Did you mean"),
        ({"euler": {"read_as": "intrinsic ZYZ", "are": "rpy"}}, "euler.read_as"),
        ({"row_shifts": {"first": 1}}, "whole numbers"),
        ({"base_moved_at": [0]}, "from 1 up"),
        ({"base_moved_at": [99]}, "only 20 samples"),
        ({"negate": ["w"]}, "cannot be 'w'"),
    ],
)
def test_a_malformed_correction_is_named(section, message):
    with pytest.raises(CalibError, match=message):
        calibrate(corrected(**section), SimulatedCell(CLEAN).samples(20))
