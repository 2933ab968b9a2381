"""`observer: tool`: an instrument on the tool reads a fixed target."""

import cells
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calib_ros import CalibError, Samples, SimulatedCell, calibrate, fit
from calib_ros.basics.samples import POSE_COLUMNS, named
from calib_ros.estimation.problem import Problem

MARKERS = {"a": [0, 0, 0], "b": [0.12, 0, 0], "c": [0, 0.07, 0]}
KINDS = {"pose": {}, "position": {}, "markers": {"markers": MARKERS}}


def eye_in_hand(robot, kind):
    return cells.cell(robot, measurements=[{"type": kind, "observer": "tool", **KINDS[kind]}])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("robot", ["ur5", "stewart"])
def test_the_true_error_is_the_stated_one(robot, kind):
    simulated = SimulatedCell(eye_in_hand(robot, kind), seed=1)
    calibration = calibrate(simulated.cell, simulated.samples(80))
    assert calibration.verdict.fit_to_apply
    assert (
        cells.true_error(calibration.model, simulated)
        < 2.5 * calibration.uncertainty.workspace_parameters
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_jacobian_is_that_of_the_residuals(kind):
    simulated = SimulatedCell(eye_in_hand("ur5", kind))
    problem, values = Problem(simulated.cell, simulated.samples(5)), simulated.truth.values
    step = 1e-6 * np.random.default_rng(0).normal(size=len(values))
    ahead, behind = problem.residuals(values + step), problem.residuals(values - step)
    for channel, _, _, jacobian in problem.jacobians(values):
        assert jacobian @ step == pytest.approx((ahead[channel] - behind[channel]) / 2, abs=1e-11)


def test_the_noise_is_found_as_the_camera_has_it():
    simulated, generator = SimulatedCell(cells.cell("ur5")), np.random.default_rng(0)
    joints = simulated.random_joints(200)
    seen = np.linalg.inv(simulated.truth.poses(joints))
    turns = Rotation.from_rotvec(generator.normal(0, 5e-3, (200, 3)))
    readings = np.hstack(
        [
            seen[:, :3, 3] + generator.normal(0, 2e-4, (200, 3)),
            (turns * Rotation.from_matrix(seen[:, :3, :3])).as_quat(),
        ]
    )
    samples = Samples(simulated.cell.joint_names, joints, named(POSE_COLUMNS, readings))
    noise = fit(eye_in_hand("ur5", "pose"), samples).noise
    assert [*noise.values()] == pytest.approx([2e-4, 5e-3], rel=0.1)


def test_it_takes_no_reference_body():
    with pytest.raises(CalibError, match="beside a `reference`"):
        cells.cell("ur5", measurements=[{"type": "pose", "observer": "tool", "reference": True}])
