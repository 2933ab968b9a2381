"""The terms `map` and `field`, and the rigid result that stands beside any joint term."""

import json
from dataclasses import replace

import cells
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scenarios.use import measured_at

from calib_ros import (
    Model,
    Samples,
    SimulatedCell,
    calibrate,
    compensate,
    fit,
    inverse_kinematics,
    load_calibration,
    plan_poses,
    save_calibration,
)
from calib_ros.analysis.folds import assign_folds
from calib_ros.analysis.validation import out_of_fold, statistics
from calib_ros.estimation.refits import refits_of
from calib_ros.geometry import transforms


def wave(joints):
    """An error of the second joint that two harmonics cannot follow."""
    return np.outer(3e-4 * np.sin(17 * joints[:, 1]), np.eye(joints.shape[1])[1])


@pytest.fixture(scope="module")
def wavy():
    """An arm with that error, measured within a radian of one posture."""
    simulated, generator = (
        SimulatedCell(cells.cell("ur5"), position_noise=2e-5),
        np.random.default_rng(0),
    )
    joints = np.array([0, -1, 1.3, 0.5, 1.2, 0]) + generator.uniform(-0.9, 0.9, (350, 6))
    samples = replace(measured_at(simulated, joints + wave(joints)), joints=joints)
    cell = cells.cell("ur5", joint_terms="auto", measurements=[{"type": "position", "noise": 2e-5}])
    return simulated, samples, calibrate(cell, samples[:250])


def true_and_stated(simulated, model, joints):
    prediction = model.predict(joints)
    misses = (prediction.world_from_tool - simulated.truth.poses(joints + wave(joints)))[:, :3, 3]
    return cells.rms(misses), cells.rms(prediction.sigma_position[:, None])


def test_auto_finds_the_curve_and_states_its_error(wavy):
    simulated, samples, calibration = wavy
    assert calibration.term_gains[-1].term == "map" and calibration.term_gains[-1].kept
    true, stated = true_and_stated(simulated, calibration.model, samples.joints[250:])
    assert true < 2.5e-5 and 0.6 < true / stated < 1.5


def test_beyond_the_range_the_map_is_nothing_and_the_error_is_its_size(wavy):
    simulated, samples, calibration = wavy
    model, joints = calibration.model, samples.joints + np.eye(6)[1] * 2.5
    is_of_map = [p.name.startswith("joint_2.map") for p in model.parameters]
    without = replace(model, values=np.where(is_of_map, 0.0, model.values))
    assert_allclose(model.poses(joints), without.poses(joints), atol=1e-15)
    true, stated = true_and_stated(simulated, model, joints)
    assert true > 1e-4 and 0.5 < true / stated < 2


def test_a_fit_without_terms_says_that_they_would_help(wavy):
    [hint] = [w for w in calibrate(cells.cell("ur5"), wavy[1]).verdict.warnings if "terms" in w]
    assert "joint_2" in hint and "joint_terms: auto" in hint


def test_the_map_serves_planners(wavy):
    _, samples, calibration = wavy
    model, joints = calibration.model, samples.joints[:20]
    found = inverse_kinematics(model, model.poses(joints), joints + 0.01).require_all()
    assert_allclose(found, joints, atol=1e-7)
    nominal = Model.exact(model.cell)
    nominal.values[:12] = model.values[:12]
    assert_allclose(
        model.poses(compensate(model, joints).require_all()), nominal.poses(joints), atol=1e-7
    )


def test_it_is_stored_whole_and_exported_as_tables(wavy, tmp_path):
    _, samples, calibration = wavy
    save_calibration(tmp_path, calibration)
    loaded, far = load_calibration(tmp_path), samples.joints[:5] + 2
    assert_allclose(loaded.model.predict(far).covariance, calibration.model.predict(far).covariance)
    assert_allclose(loaded.rigid.poses(far), calibration.rigid.poses(far))
    table = np.genfromtxt(tmp_path / "maps" / "joint_2.csv", delimiter=",", names=True)
    inside = table[np.abs(table["value"] + 1) < 0.85]
    true = 3e-4 * np.sin(17 * inside["value"])
    assert np.std(inside["total"] - true) < 4e-5 and table["map"][[0, -1]] == pytest.approx(0)
    save_calibration(tmp_path, calibrate(cells.cell("ur5"), samples))
    assert not [*tmp_path.glob("maps/*"), *tmp_path.glob("rigid/*")]


def test_the_rigid_urdf_is_the_best_fit_of_geometry_alone(wavy, tmp_path):
    from independent import pinocchio_poses

    _, samples, calibration = wavy
    save_calibration(tmp_path, calibration)
    frames = yaml.safe_load((tmp_path / "rigid" / "parameters.yaml").read_text())
    base, tool = (
        transforms.from_xyz_quaternion(np.array(frames[key]["xyz"] + frames[key]["quaternion"]))
        for key in ("base", "tool")
    )
    urdf = (tmp_path / "rigid" / "robot.urdf").read_text()
    tips = pinocchio_poses(urdf, "base_link", "flange", samples.joint_names, samples.joints)
    alone = fit(calibration.model.cell.with_terms([]), samples[:250]).model
    assert_allclose(base @ tips @ tool, alone.poses(samples), atol=1e-8)
    assert "joint_terms" not in frames and "rigid" in calibration.held_out.errors


def test_a_stored_result_without_a_rigid_one_gains_it_and_its_own_error(tmp_path):
    cell = cells.cell("ur5", joint_terms=["gain"])
    calibration = calibrate(cell, SimulatedCell(cell).samples(50))
    save_calibration(tmp_path, calibration)
    stored, spread = (
        json.loads((tmp_path / "calibration.json").read_text()),
        calibration.uncertainty,
    )
    for key in ("rigid", "record", "map_sizes"):
        del stored[key]
    stored["unmodelled"] = [0, 0]
    stored["uncertainty"]["workspace"] = stored["uncertainty"].pop("workspace_parameters")
    stored["uncertainty"]["at_samples"] = stored["uncertainty"].pop("at_samples_parameters")
    (tmp_path / "calibration.json").write_text(json.dumps(stored))
    old = load_calibration(tmp_path)
    assert old.model.unmodelled == pytest.approx(calibration.model.unmodelled)
    assert old.uncertainty.workspace == pytest.approx(spread.workspace)
    save_calibration(tmp_path / "again", old)
    again = (tmp_path / "again" / "rigid" / "robot.urdf").read_text()
    assert again == (tmp_path / "rigid" / "robot.urdf").read_text()


@pytest.mark.parametrize(
    ("robot", "term"), [("stewart", "map"), ("five_bar", "map"), ("stewart", "field")]
)
def test_parallel_robots_take_them_too(robot, term):
    cell = cells.cell(robot, joint_terms=[term], tolerances={term: 3e-4})
    simulated = SimulatedCell(cell, position_noise=1e-5, rotation_noise=5e-5)
    samples = simulated.samples(250)
    errors = [cells.true_error(fit(c, samples).model, simulated) for c in (cell, cells.cell(robot))]
    assert errors[0] < 0.5 * errors[1]


def test_a_plan_for_a_map_leaves_smaller_gaps_in_each_joints_range():
    def gaps(**keys):
        joints = plan_poses(cells.cell("ur5", **keys), count=30).poses.joints
        return np.diff(np.sort(joints, axis=0), axis=0).max(axis=0).mean()

    assert gaps(joint_terms="auto") < 0.6 * gaps()


@pytest.mark.parametrize(
    ("robot", "count"), [("ur5", 40), ("stewart", 30), ("sato_balls", 140), ("rotary_delta", 30)]
)
def test_folds_from_one_linearisation_are_those_of_true_refits(robot, count):
    cell = cells.cell(robot)
    samples = SimulatedCell(cell, position_noise=2e-5).samples(count)
    whole, folds = fit(cell, samples), assign_folds(samples)
    for fold, model in list(enumerate(refits_of(whole, samples, folds).without_each))[:3]:
        true, rows = (
            fit(cell, samples[folds != fold]).model,
            Samples(cell.joint_names, samples.joints),
        )
        misses = (model.poses(rows) - true.poses(rows))[:, :3, 3]
        assert cells.rms(misses) < 0.1 * cells.rms(true.predict(rows).sigma_parameters[:, None])


@pytest.mark.parametrize(
    ("robot", "count"),
    [
        ("ur5", 25),
        ("ur5", 60),
        ("stewart", 12),
        ("stewart", 40),
        ("five_bar", 20),
        ("sato_balls", 84),
    ],
)
def test_a_plain_fits_held_out_error_is_that_of_true_refits(robot, count):
    samples = SimulatedCell(cell := cells.cell(robot), seed=3).samples(count)
    found = calibrate(cell, samples)
    refits = out_of_fold(replace(found.fit, origin=None), samples, assign_folds(samples))[0]
    for own, true in zip(found.held_out.errors["calibrated"], statistics(refits), strict=True):
        assert own.count == true.count and own.rms == pytest.approx(true.rms, rel=0.03)
