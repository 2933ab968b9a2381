"""The client knows only FollowJointTrajectory and the nominal robot, as MoveIt does."""

import cells
import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from control_msgs.action import FollowJointTrajectory
from diagnostic_msgs.msg import DiagnosticArray
from driving import Goals, pause
from rclpy.action import ActionClient, ActionServer
from real_data import write_cell
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from calib_ros import Model, SimulatedCell, calibrate, load_cell, save_calibration
from calib_ros.formats.calibration_file import parse_calibration
from calib_ros.msg import JointPoints
from calib_ros.planning.path_compensation import nominal_joints
from calib_ros.planning.reaching import nominal_aims
from calib_ros.srv import Apply, CompensatePath

NAMES = list(cells.cell("ur5").joint_names)
MIDDLE = np.array([0.3, -1.0, 1.4, -0.5, 1.3, 0.2])


def planned(start, end, seconds=0.6, count=25):
    points = [
        JointTrajectoryPoint(
            positions=(start + share**2 * (3 - 2 * share) * (end - start)).tolist(),
            velocities=(6 * share * (1 - share) * (end - start) / seconds).tolist(),
            time_from_start=Duration(
                sec=int(share * seconds), nanosec=int(1e9 * (share * seconds % 1))
            ),
        )
        for share in np.linspace(0, 1, count)
    ]
    return JointTrajectory(joint_names=NAMES, points=points)


@pytest.fixture
def file(bench):
    document = cells.document("ur5", tool={"xyz": [0, 0, 0.1]}, ros={"controller": "simulator"})
    return write_cell(bench.folder / "cell.yaml", document)


def test_chained_moves_end_at_their_aims_without_a_jump(bench, file, record_property):
    for node in ("simulator", "calibration", "compensator"):
        bench.start(node, file)
    calibration = calibrate(cell := load_cell(file), SimulatedCell(cell).samples(60))
    save_calibration(bench.folder / "calibration/calibrations/a", calibration)
    actual, nominal = (
        bench.listen(JointState, t, 1000) for t in ("joint_states", "compensator/joint_states")
    )
    truths, statuses = (
        bench.listen(String, "simulator/truth"),
        bench.listen(DiagnosticArray, "/diagnostics", 10),
    )
    truth = parse_calibration(bench.wait(lambda: truths)[0].data, source="truth").model
    goals, told = Goals(bench, FollowJointTrajectory, "compensator/follow_joint_trajectory"), []

    def move(aim):
        bench.wait(lambda: actual and nominal)
        goal = goals.send(told.append, trajectory=planned(np.array(nominal[-1].position), aim))
        assert goals.outcome(goal).status == GoalStatus.STATUS_SUCCEEDED
        pause(bench, 0.15)
        bench.wait(lambda: all(s[-1].position == s[-3].position for s in (actual, nominal)))

    move(MIDDLE)
    assert np.allclose([actual[-1].position, nominal[-1].position], MIDDLE, atol=1e-12) and told
    bench.demand(Apply, "calibration/apply")
    bench.wait(lambda: any("'a' is in use" in m.status[0].message for m in statuses))
    drawn, worst = Model.exact(cell, nominal_aims(calibration.model)), 0.0
    for aim in MIDDLE + np.random.default_rng(0).uniform(-0.5, 0.5, (10, 6)):
        first = len(actual) - 1
        move(aim)
        reached = np.array([actual[-1].position])
        miss = np.linalg.norm((truth.poses(reached) - drawn.poses([aim]))[0, :3, 3])
        worst = max(worst, miss / calibration.model.predict(reached).sigma_position[0])
        assert np.allclose(nominal[-1].position, aim, atol=1e-5)
        assert np.abs(reached - aim).max() > 5e-4
        # The correction, 10 to 30 mrad, bends the real joints' path. Without it, every sample
        # lies on the planner's straight line, which a jump would leave.
        path = nominal_joints(calibration.model, [state.position for state in actual[first:]])
        path -= path[0]
        shares = path @ path[-1] / (path[-1] @ path[-1])
        assert np.abs(path - shares[:, None] * path[-1]).max() < 5e-4
    record_property("worst miss in sigmas", worst)
    assert worst < 3

    trajectory = planned(np.array([0, -0.5, 0, -0.5, 0, 0]) * np.pi, MIDDLE, 4.0, 200)
    start = JointPoints(positions=np.add(trajectory.points[0].positions, 1e-3).tolist())
    answer = bench.demand(
        CompensatePath, "calibration/compensate_path", trajectory=trajectory, start=start
    )
    positions, velocities = (
        np.array([getattr(p, key) for p in answer.trajectory.points])
        for key in ("positions", "velocities")
    )
    assert (positions[0] == start.positions).all() and not velocities[[0, -1]].any()
    assert np.allclose(np.gradient(positions, 4 / 199, axis=0)[1:-1], velocities[1:-1], atol=2e-4)
    assert len(answer.remaining_errors) == 200 and answer.remaining_errors[-1] < 1e-6


def test_an_early_goal_waits_for_a_controller_and_a_calibration_that_are_found_late(bench, file):
    calibration = calibrate(cell := load_cell(file), SimulatedCell(cell).samples(30))
    save_calibration(bench.folder / "calibration/calibrations/a", calibration)
    (bench.folder / "calibration/applied.txt").write_text("a")
    heard = []

    def follow(goal):
        heard.append(goal.request.trajectory)
        goal.succeed()
        return FollowJointTrajectory.Result()

    bench.start("compensator", file, timeout=1.0)
    client = ActionClient(bench.node, FollowJointTrajectory, "compensator/follow_joint_trajectory")
    bench.wait(client.server_is_ready)
    goal = FollowJointTrajectory.Goal(trajectory=planned(MIDDLE, MIDDLE + 0.1))
    answer = client.send_goal_async(goal)
    pause(bench, 1.5)
    action = "simulator/follow_joint_trajectory"
    server = ActionServer(bench.node, FollowJointTrajectory, action, follow)
    bench.start("calibration", file)
    bench.wait(answer.done)
    assert answer.result().accepted
    sent = bench.wait(lambda: heard)[0].points[-1].positions
    assert np.abs(sent - (MIDDLE + 0.1)).max() > 5e-4
    assert np.allclose(nominal_joints(calibration.model, [sent]), MIDDLE + 0.1, atol=1e-5)
    server.destroy()


def test_rejections_cancels_and_ctrl_c_pass_through(bench, file):
    bench.start("simulator", file)
    node, states = bench.start("compensator", file), bench.listen(JointState, "joint_states", 100)
    goals = Goals(bench, FollowJointTrajectory, "compensator/follow_joint_trajectory")

    def set_off():
        start = np.array(bench.wait(lambda: states)[-1].position)
        goal = goals.send(trajectory=planned(start, start + 0.5, 20.0))
        bench.wait(lambda: states[-1].position[0] > start[0])
        return goal

    def is_at_rest():
        pause(bench, 0.5)
        return states[-1].position == states[-10].position

    first, second = set_off(), set_off()
    assert goals.outcome(first).result.error_code == FollowJointTrajectory.Result.INVALID_GOAL
    second.cancel_goal_async()
    assert goals.outcome(second).status == GoalStatus.STATUS_CANCELED and is_at_rest()
    moving_at_the_end = planned(MIDDLE, MIDDLE + 0.1)
    moving_at_the_end.points.pop()
    assert not goals.send(trajectory=moving_at_the_end).accepted
    set_off()
    node.stop()
    assert is_at_rest()
