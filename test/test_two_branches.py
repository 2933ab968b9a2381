"""Chains through the root of the tree: the base moves too."""

import cells
import numpy as np
import pytest
from independent import pinocchio, pinocchio_poses
from numpy.testing import assert_allclose

from calib_ros import Model, SimulatedCell, calibrate
from calib_ros.planning.collisions import Collisions
from calib_ros.urdf.tree import Tree


@pytest.mark.parametrize(
    ("base", "tip"), [("holder", "flange"), ("flange", "stand"), ("holder", "camera_optical_frame")]
)
def test_the_written_urdf_gives_the_fit_on_both_branches(base, tip):
    simulated = SimulatedCell(cells.two_branches(base, tip), seed=1)
    calibration = calibrate(simulated.cell, simulated.samples(60))
    model, joints = calibration.model, simulated.random_joints(20)
    assert calibration.verdict.fit_to_apply and cells.true_error(model, simulated) < 1e-4

    poses = pinocchio_poses(model.urdf(), base, tip, model.cell.joint_names, joints)
    whole = model.world_from_base @ poses @ model.tip_from_tool
    assert_allclose(whole, model.poses(joints), atol=1e-12)
    before, after = (Tree.from_text(m.urdf()).joints for m in (Model.exact(model.cell), model))
    changed = {name for name in before if (before[name].origin != after[name].origin).any()}
    assert changed == set(model.cell.joint_names)


def test_contacts_between_two_chains():
    cell = cells.two_branches(measurements=[{"type": "fixed_point"}], tool={"xyz": [0.03, 0, 0.1]})
    simulated = SimulatedCell(cell, seed=2)
    calibration = calibrate(cell, simulated.samples(100))
    errors = calibration.held_out.errors
    assert calibration.verdict.fit_to_apply
    assert errors["calibrated"][0].rms < 1.5e-4 < errors["base_and_tool"][0].rms / 5


def test_gravity_acts_in_the_link_that_stands_still():
    mechanism = cells.two_branches().robot.mechanism
    joints = mechanism.random_joints(np.random.default_rng(0), 5)
    model = pinocchio.buildModelFromUrdf(str(cells.FIXTURES / "two_arms.urdf"))
    places = [model.joints[model.getJointId(name)].idx_q for name in mechanism.joints.names]
    for row, load in zip(
        joints, mechanism.own_weight(joints, np.array([0, 0, -9.81])), strict=True
    ):
        configuration = np.zeros(model.nq)
        configuration[places] = row
        torques = pinocchio.computeGeneralizedGravity(model, model.createData(), configuration)
        assert_allclose(load, -torques[places], atol=1e-10)


def test_obstacles_do_not_turn_with_the_base():
    cell = cells.two_branches(obstacles={"floor": 0.2})
    rows = [{"tilt": 0.9, "turn": 3}, {"tilt": -0.9}, {"a2": 0.8, "a3": 1.0}]
    joints = np.array([[row.get(name, 0.0) for name in cell.joint_names] for row in rows])
    assert list(Collisions(cell).of_moves(joints, joints)) == ["", "", "the tool against the floor"]
