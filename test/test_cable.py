"""Cable robots, and other machines with more actuators than freedoms."""

from dataclasses import replace

import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenarios import cables
from scenarios.common import aligned_error
from scipy.optimize import least_squares, linprog, minimize_scalar

from calib_ros import (
    CalibError,
    Model,
    SimulatedCell,
    calibrate,
    cell_from_dict,
    compensate,
    compensate_path,
    fit,
    inverse_kinematics,
    load_calibration,
    plan_poses,
    save_calibration,
)
from calib_ros.analysis.drift import DriftMonitor
from calib_ros.basics.parameters import nominal_values
from calib_ros.geometry import transforms
from calib_ros.kinematics.cable_paths import Pulleys, paths
from calib_ros.kinematics.tension import evenness
from calib_ros.planning.tours import move_in_agreement


def changed(name, measurements=None, **keys):
    document = cells.document(name, measurements=measurements)
    return cell_from_dict({**document, "mechanism": {**document["mechanism"], **keys}})


def mismatch(model, joints):
    robot, samples = model.cell.robot, model.rows(joints)
    return np.abs(
        robot.inner_values(model.values, samples)[:, -robot.mechanism.joints.surplus :]
    ).max()


def test_the_pose_is_that_of_least_squares():
    cell = cells.cell("cable_platform")
    drawn, generator = cell.document["mechanism"], np.random.default_rng(0)
    model = Model.exact(cell)
    joints = model.workspace(3).joints + generator.normal(0, 0.03, (3, 8))

    def lengths(pose):
        ends = transforms.apply(
            transforms.from_shift_and_turn(pose), np.array(drawn["platform_points"])
        )
        return np.linalg.norm(ends - drawn["base_points"], axis=1)

    home = np.array([0, 0, 1.25, 0, 0, 0])
    for row, pose in zip(joints, model.poses(joints), strict=True):
        best = least_squares(
            lambda p, row=row: lengths(p) - lengths(home) - row,
            home,
            xtol=1e-15,
            ftol=1e-15,
            gtol=1e-15,
        )
        assert_allclose(pose, transforms.from_shift_and_turn(best.x), atol=1e-7)


@pytest.mark.parametrize("end", [[1.0, 0.5, -2.0], [0.3, -1.0, 0.8], [0.02, 0.0, -1.0]])
def test_the_way_round_a_pulley_is_an_arc_and_its_tangent(end):
    aside, radius = np.hypot(*end[:2]), 0.05

    def gap(wrap):
        exit_ = radius * np.array([1 - np.cos(wrap), np.sin(wrap)])
        way = np.array([aside, end[2]]) - exit_
        return way, np.linalg.norm(way / np.linalg.norm(way) - [np.sin(wrap), np.cos(wrap)])

    wrap = minimize_scalar(lambda w: gap(w)[1], bounds=(0, 4), method="bounded").x
    found = paths(np.array([[end]]), Pulleys(np.array([radius]), np.array([[0, 0, 1.0]])))
    assert found.lengths[0, 0] == pytest.approx(
        radius * wrap + np.linalg.norm(gap(wrap)[0]), abs=1e-9
    )


def test_tautness_agrees_with_a_linear_program():
    generator = np.random.default_rng(0)
    slopes, weights = generator.normal(size=(150, 6, 3)), generator.normal(size=(150, 3))
    for own, weight, found in zip(slopes, weights, evenness(slopes, weights), strict=True):
        pulls = np.vstack([own, -weight]).T
        assert (
            linprog(np.zeros(7), A_eq=pulls, b_eq=np.zeros(3), bounds=(1, 1e6)).success or not found
        )
        assert (
            not linprog(np.zeros(7), A_eq=pulls, b_eq=np.zeros(3), bounds=(1, 10)).success
            or found > 0.01
        )


def test_six_struts_give_the_result_of_stewart(record_property):
    simulated = SimulatedCell(cells.cell("stewart"), seed=3)
    samples = simulated.samples(40)
    one, other = (
        calibrate(c, samples).model for c in (simulated.cell, changed("stewart", type="cable"))
    )
    record_property("apart", np.abs(one.values - other.values).max())
    assert list(one.by_name) == list(other.by_name)
    assert_allclose(one.values, other.values, atol=1e-9, rtol=0)
    assert_allclose(one.predict(samples).covariance, other.predict(samples).covariance, atol=1e-15)


def test_eight_cables_from_taped_anchors_and_rough_winches():
    ratio, _, calibration = cables.with_tracker(0, ["gain"])
    assert calibration.verdict.fit_to_apply and ratio < 1.2


@pytest.mark.parametrize("name", cables.REACH)
def test_closure_alone_calibrates(name):
    true, stated, calibration = cables.by_closure(name, 0, states_noise=False)
    assert calibration.verdict.fit_to_apply and 0.5 < true / stated < 1.6 and true < 3e-3


def test_with_every_gain_free_the_size_is_said_to_be_unknown():
    robot, cell = cables.Robot("cable_planar", 1), changed("cable_planar", joint_terms=["gain"])
    samples, new = (
        replace(s, joints=1.01 * s.joints) for s in (robot.samples(100, 1e-4), robot.samples(50))
    )
    calibration = calibrate(cell, samples)
    assert any("size is not known" in each for each in calibration.verdict.warnings)
    true = aligned_error(calibration.model.poses(new)[:, :3, 3], cables.positions(new))
    assert 0.005 < true < 2 * calibration.uncertainty.at_samples_relative


def test_commanded_lengths_are_refused():
    cell = cells.cell("cable_planar")
    assert "commanded" in calibrate(cell, Model.exact(cell).workspace(50)).verdict.refusals[0]


@pytest.mark.parametrize("measurements", [None, "closure"])
def test_a_slack_cable_is_named(measurements, tmp_path):
    simulated = SimulatedCell(changed("cable_platform", measurements, joint_terms=[]))
    samples = simulated.samples(120)
    samples.joints[7, 2] += 0.01
    samples.joints[30, 5] += 0.04
    save_calibration(tmp_path, calibrate(simulated.cell, samples))
    named = {each.row: each.cable for each in load_calibration(tmp_path).fit.outliers}
    assert set(named) == {7, 30} and "cable_3" in named[7] and "cable_6" in named[30]
    assert measurements or (named[7], named[30]) == ("cable_3", "cable_6")


def test_winches_a_tenth_off_are_no_mistake():
    over_the_floor, _, calibration = cables.with_tracker(5)
    assert calibration.verdict.fit_to_apply and over_the_floor < 1.2


@pytest.mark.parametrize("seed", range(8))
def test_anchors_a_hand_off_are_no_mistake(seed):
    robot = cables.Robot("cable_planar", seed, tape=0.1)
    calibration = calibrate(cells.cell("cable_planar"), robot.samples(60, cables.NOISE))
    assert calibration.diagnosis is None


@pytest.mark.parametrize("measurements", [None, "closure"])
def test_a_reversed_winch_is_named(measurements):
    simulated = SimulatedCell(changed("cable_printer", measurements, joint_terms=[]))
    samples = simulated.samples(40)
    wrong = replace(samples, joints=samples.joints * [1, -1, 1, 1])
    with pytest.raises(CalibError, match="line_b counts the other way"):
        calibrate(simulated.cell, wrong)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        (
            "cable_planar",
            {"platform_points": (0.1 * np.eye(4, 3)).tolist(), "freedom": None},
            "only gravity holds",
        ),
        ("cable_planar", {"freedom": None}, "free to move in z"),
        ("cable_planar", {"freedom": ["x", "y", "rz"]}, "cannot turn"),
        ("cable_planar", {"home": [4, 1, 0], "struts": False}, "cannot all be taut"),
        ("stewart", {"type": "cable"}, "no more actuators than freedoms"),
    ],
)
def test_what_cannot_work_is_refused_by_name(name, keys, message):
    with pytest.raises(CalibError, match=message):
        changed(name, "closure", **keys)


@pytest.mark.parametrize("name", ["cable_printer", "cable_platform", "redundant"])
def test_planning_gives_lengths_that_agree(name):
    simulated = SimulatedCell(cells.cell(name), error_scale=0.3)
    truth, nominal = simulated.truth, Model.exact(simulated.cell)
    planned = plan_poses(simulated.cell, count=6).poses
    assert (
        mismatch(nominal, planned) < 1e-9 and truth.cell.robot.holds(nominal.values, planned).all()
    )

    reached = compensate(truth, planned, largest_correction=0.2).require_all()
    found = inverse_kinematics(truth, truth.poses(reached), planned).require_all()
    assert mismatch(truth, reached) < 1e-9 and np.abs(found - reached).max() < 1e-6
    move = move_in_agreement(truth.cell.robot, *planned.joints[:2], np.full(reached.shape[1], 0.1))
    assert mismatch(nominal, move.positions) < 1e-9 and np.abs(move.velocities).max() <= 0.1 + 1e-9
    assert mismatch(truth, compensate_path(truth, move.positions).joints) < 1e-9


def test_a_pose_that_needs_a_cable_to_push_is_refused():
    model = Model.exact(cells.cell("cable_planar"))
    mechanism = model.cell.robot.mechanism
    poses = transforms.from_parts(np.eye(3), np.array([[1.0, 0.5, 0], [1.5, 2.2, 0]]))
    joints = mechanism.joints_for(nominal_values(mechanism.parameters), poses)
    for reached in (inverse_kinematics(model, poses, joints), compensate(model, joints)):
        assert reached.refusals == {1: "a cable would be slack"}
    with pytest.raises(CalibError, match="slack at row 1"):
        compensate_path(model, joints)


def test_the_monitor_sees_an_anchor_that_gave_way():
    simulated = SimulatedCell(cells.cell("cable_platform"))
    monitor = DriftMonitor(fit(simulated.cell, simulated.samples(60)))
    simulated.truth.values[list(simulated.truth.by_name).index("cable_2.base.z")] -= 0.003
    samples = simulated.samples(20)
    assert [monitor.add(samples[[row]]) for row in range(20)][-1].cause == "geometry"


def test_a_third_motor_on_a_five_bar_linkage():
    errors = {}
    for kinds in (["pose"], ["pose", "closure"], ["closure"]):
        cell = cells.cell("redundant", measurements=[{"type": kind} for kind in kinds])
        simulated = SimulatedCell(
            cell, seed=1, rotation_noise=2e-5 if kinds == ["closure"] else 2e-4
        )
        calibration, new = calibrate(cell, simulated.samples(60)), simulated.anywhere(50)
        assert calibration.verdict.fit_to_apply
        errors[kinds[-1]] = mismatch(calibration.model, new)
        places = (each.poses(new)[:, :3, 3] for each in (calibration.model, simulated.truth))
        assert kinds == ["closure"] or aligned_error(*places) < 5e-5
    assert errors["closure"] < 1e-4 < mismatch(Model.exact(cell), new)


def test_sensors_with_gains_and_known_zeros():
    sensors = {
        "type": "sensors",
        "joints": ["hinge_1", "hinge_2"],
        "joint_terms": ["gain"],
        "zeros": {"hinge_1": 0.3},
    }
    rules = {"sensors.hinge_1.zero": {"fixed": True}, "*.hinge_2.zero": {"sigma": 1e-3}}
    cell = cells.cell(
        "three_rps",
        measurements=[{"type": "pose"}, sensors],
        parameters=rules,
        tolerances={"gain": 0.02},
    )
    simulated = SimulatedCell(cell, seed=2)
    model = fit(cell, simulated.samples(60)).model
    sigmas = dict(zip(model.by_name, model.sigmas, strict=True))
    assert (model.by_name["sensors.hinge_1.zero"], sigmas["sensors.hinge_1.zero"]) == (0.3, 0)
    assert sigmas["sensors.hinge_2.zero"] <= 1e-3 and sigmas["sensors.hinge_2.gain"] < 5e-3
    for name in ("sensors.hinge_1.gain", "sensors.hinge_2.gain"):
        assert abs(model.by_name[name] - simulated.true_values[name]) < 3.5 * sigmas[name]


def test_a_draw_wire_with_an_unknown_offset():
    cell = cells.cell(
        "ur5",
        measurements=[{"type": "distance", "offset": "unknown"}],
        tool={"xyz": [0.05, 0, 0.1]},
    )
    simulated = SimulatedCell(cell, seed=1)
    samples = simulated.samples(150)
    calibration, new = calibrate(cell, samples), simulated.anywhere(100)
    assert calibration.verdict.fit_to_apply and (samples.columns["reading"] < 0).any()
    assert (
        aligned_error(*(m.poses(new)[:, :3, 3] for m in (calibration.model, simulated.truth)))
        < 2e-4
    )
