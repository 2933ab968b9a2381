"""Compensation, inverse kinematics, pose plans, drift and comparison, without ROS."""

from dataclasses import replace

import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenarios import use
from scenarios.common import points, robot

from calib_ros import (
    Model,
    Region,
    SimulatedCell,
    compare,
    compensate,
    fit,
    inverse_kinematics,
    plan_poses,
)
from calib_ros.analysis.drift import DriftMonitor
from calib_ros.basics.errors import CellError
from calib_ros.planning.reaching import directions_along
from calib_ros.planning.tours import smooth_move

EASY = [0.3, -1.0, 1.2, -0.5, 1.0, 0.2]


@pytest.mark.parametrize("name", ["ur5", "stewart"])
def test_compensation_cuts_the_true_error_to_the_stated_uncertainty(name):
    plain, corrected, stated = use.compensation(name, 5)
    assert corrected < plain / 10 and corrected < 1.5 * stated


@pytest.mark.parametrize(
    "name", ["ur5", "jugglebot", "cartesian", "parallelogram_arm", "rotary_delta", "notash_linkage"]
)
def test_compensation_honours_every_joint_term_on_every_mechanism(name):
    document = cells.document(
        name, joint_terms=["gain", "backlash", "harmonics", "compliance"], base=None, tool=None
    )
    document["mechanism"]["payload"] = {"mass": 2}
    cell = cells.cell(
        name,
        **{
            key: value
            for key, value in document.items()
            if value is not None and key != "measurements"
        },
    )
    simulated = SimulatedCell(cell)
    truth, planned = simulated.truth, simulated.anywhere(30)
    reached = compensate(truth, planned)
    served = np.isfinite(reached.joints[:, 0])
    drawn = Model.exact(cell).values
    drawn[:12] = np.where(
        np.repeat([key in cell.document for key in ("base", "tool")], 6),
        drawn[:12],
        truth.values[:12],
    )
    meant = points(Model.exact(cell, drawn), planned[served])
    real = points(truth, replace(planned[served], joints=reached.joints[served]))
    assert served.sum() > 15
    assert_allclose(np.linalg.norm(real - meant, axis=1), reached.errors[served, 0], atol=1e-9)
    assert np.median(reached.errors[served, 0]) < (1e-9 if len(cell.joint_names) == 6 else 5e-5)


def test_points_are_refused_by_index_and_reason():
    arm = robot(cells.cell("ur5"), errors={"joint_1.origin.rz": 0.01, "joint_2.origin.rz": -0.01})
    wrist_in_line, at_limit = [*EASY[:4], 0.0, 0.2], [-3.14, *EASY[1:]]
    assert compensate(arm, [EASY, wrist_in_line, at_limit]).refusals == {
        1: "singular",
        2: "out of limits",
    }
    assert compensate(arm, [EASY], largest_correction=0.005).refusals == {0: "correction too large"}
    assert compensate(
        Model.exact(cells.cell("stewart")), [[0] * 6, [2, 0, 0, 0, 0, 0]]
    ).refusals == {1: "unreachable"}


@pytest.mark.parametrize("name", ["ur5", "stewart", "elatta_3rps", "five_bar"])
def test_inverse_kinematics_returns_to_the_joints_near_its_seed(name):
    simulated = SimulatedCell(cells.cell(name))
    joints = np.array([EASY]) if name == "ur5" else simulated.random_joints(10)
    poses = simulated.truth.poses(joints)
    seeds = joints + 0.1 * simulated.cell.robot.mechanism.joints.small_step
    assert_allclose(
        inverse_kinematics(simulated.truth, poses, seeds).require_all(), joints, atol=1e-8
    )
    poses[0, :3, 3] += 5
    assert list(inverse_kinematics(simulated.truth, poses, seeds).refusals) == [0]


def test_a_position_alone_can_be_asked_for():
    model = Model.exact(cells.cell("ur5"))
    wanted = np.eye(4)
    wanted[:3, 3] = points(model, [EASY])[0] + 0.05
    joints = inverse_kinematics(
        model, wanted[None], [EASY], rotation_tolerance=np.inf
    ).require_all()
    assert_allclose(points(model, joints)[0], wanted[:3, 3], atol=1e-9)


def test_directions_and_speeds_along_a_path():
    assert directions_along(np.array([[0, 0], [1, 0], [1, -1], [0, -1]])).tolist() == [
        [0, 0],
        [1, 0],
        [1, -1],
        [-1, -1],
    ]
    move = smooth_move(np.zeros(2), np.array([1.0, -0.1]), np.array([0.5, 0.02]))
    speeds = np.abs(np.diff(move.positions, axis=0)) / np.diff(move.times)[:, None]
    assert (speeds <= [0.5, 0.02]).all() and speeds[:, 1].max() > 0.0199
    assert move.positions[-1].tolist() == [1.0, -0.1] and not move.velocities[-1].any()


@pytest.mark.parametrize(("name", "random_count"), [("ur5", 26), ("stewart", 35)])
def test_twenty_planned_poses_do_the_work_of_more_random_ones(name, random_count):
    found = use.planning(name, random_count, 60)
    assert (found["planned"] <= found["random"]).all()


def test_a_plan_keeps_to_its_region_mixes_directions_and_travels_little():
    cell = cells.cell("ur5", joint_terms=["backlash"])
    region = Region.from_numbers([0.2, -0.5, 0.1, 0.9, 0.5, 0.8], [3, 0, 0.4, -1, 0, 0, 0.15], 1.2)
    poses = plan_poses(cell, count=25, region=region).poses
    tools = Model.exact(cell).poses(poses)
    to_tracker = [3, 0, 0.4] - tools[:, :3, 3]
    to_tracker /= np.linalg.norm(to_tracker, axis=1, keepdims=True)
    assert (tools[:, 0, 3] >= 0.2).all() and (to_tracker[:, 0] >= np.cos(0.15)).all()
    assert (np.sum(to_tracker * tools[:, :3, 2], axis=1) >= np.cos(1.2)).all()
    assert (np.ptp(poses.directions(), axis=0) == 2).all() and cell.robot.mechanism.joints.allow(
        poses.joints
    ).all()
    shuffled = poses.joints[np.random.default_rng(0).permutation(25)]
    planned, random = (
        np.abs(np.diff(each, axis=0)).max(axis=1).sum() for each in (poses.joints, shuffled)
    )
    assert planned < 0.8 * random
    with pytest.raises(CellError, match="hardly any pose"):
        plan_poses(cell, count=5, region=Region.from_numbers([5, 5, 5, 6, 6, 6], [], 0))


def test_a_plan_adds_to_samples_and_counts_the_poses_that_an_accuracy_needs():
    simulated = SimulatedCell(cells.cell("ur5", **use.MOUNTED))
    fresh = plan_poses(simulated.cell, accuracy=4e-5)
    added = plan_poses(simulated.cell, accuracy=4e-5, samples=simulated.samples(30))
    assert 3.8e-5 < fresh.predicted <= 4e-5 and 30 < len(fresh.poses) < 45
    assert 0 < len(added.poses) < len(fresh.poses) - 15
    assert len(plan_poses(simulated.cell, accuracy=1e-3, samples=simulated.samples(30)).poses) == 0


@pytest.mark.parametrize("part", ["base", "tool", "geometry"])
def test_drift_is_flagged_and_blamed(part):
    assert use.blamed("ur5", part, 8) == 1


def test_neither_clean_samples_nor_one_bad_one_raise_an_alarm():
    assert use.false_alarms("stewart", 500) == 0
    simulated = SimulatedCell(cells.cell("ur5"))
    monitor, samples = (
        DriftMonitor(fit(simulated.cell, simulated.samples(60))),
        simulated.samples(40),
    )
    samples.columns["x"][25] += 0.1
    assert not any(monitor.add(samples[row : row + 1]).has_drifted for row in range(40))


def test_a_comparison_names_what_moved_and_by_how_much_at_the_tool():
    cell = cells.cell("ur5")
    found = compare(
        Model.exact(cell), robot(cell, errors={"base.y": 0.002, "joint_3.origin.x": 1e-4})
    )
    assert [(each.name, round(each.at_tool, 9)) for each in found.changes] == [
        ("base.y", 0.002),
        ("joint_3.origin.x", 1e-4),
    ]
    assert found.rms == pytest.approx(0.002, rel=0.02) and 5e-5 < found.relative < 1e-4
