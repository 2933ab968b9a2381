"""Every mechanism with every measurement, against central differences."""

import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import SimulatedCell
from calib_ros.estimation.problem import Problem
from calib_ros.measurements import MEASUREMENTS
from calib_ros.mechanisms import MECHANISMS
from calib_ros.mechanisms.joint_terms import JOINT_TERMS

ROBOTS = ["awkward", "ur5", "stewart", "jugglebot", "cartesian"]
KINDS = [{"type": "pose"}, {"type": "position"}]


def test_the_cases_cover_all_that_there_is():
    assert {cells.document(name)["mechanism"]["type"] for name in ROBOTS} == set(MECHANISMS)
    assert {kind["type"] for kind in KINDS} == set(MEASUREMENTS)


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind["type"])
@pytest.mark.parametrize("robot", ROBOTS)
def test_jacobian_agrees_with_finite_differences(robot, kind):
    frame = {"xyz": [0.02, -0.03, 0.05], "rpy": [0.4, -1.0, 2.0]}
    cell = cells.cell(robot, measurements=[kind], joint_terms=list(JOINT_TERMS), tool=frame)
    simulated = SimulatedCell(cell, seed=1)
    problem = Problem(cell, simulated.samples(6))
    # Well away from the truth, so that the residuals are not small either.
    spread = [0.2 if p.name.startswith(("base", "tool")) else 0.003 for p in problem.parameters]
    values = simulated.truth.values + np.random.default_rng(2).normal(scale=spread)

    analytic = {channel: jacobian for channel, _, _, jacobian in problem.jacobians(values)}
    for column, step in enumerate(1e-6 * np.eye(len(values))):
        ahead, behind = problem.residuals(values + step), problem.residuals(values - step)
        for channel, jacobian in analytic.items():
            numeric = (ahead[channel] - behind[channel]) / 2e-6
            name = problem.parameters[column].name
            assert_allclose(jacobian[..., column], numeric, atol=2e-7, rtol=1e-6, err_msg=name)
