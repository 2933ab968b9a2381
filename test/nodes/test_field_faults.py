"""What goes wrong in real cells, over DDS. Faults of files and fits have their own tests."""

import os
import random
import resource
import time

import cells
import numpy as np
import pytest
import real_data
from bench import LATCHED, QUICK, Robot, pose_of
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    PointStamped,
    PoseArray,
    PoseStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
)
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from sensor_msgs.msg import JointState
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from calib_ros import SimulatedCell, calibrate, load_samples, save_calibration
from calib_ros.geometry import transforms
from calib_ros.nodes.support.messages import time_message, transform_message
from calib_ros.srv import Apply, Capture, Check, GetSamples

UR5 = cells.CELLS / "ur5.yaml"
NAMES = list(cells.cell("ur5").joint_names)
JOINTS, POSE = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], [1, 2, 3, 0.6, 0, 0, 0.8]


def readings(answer, names="xyz"):
    values = dict(zip(answer.sample.columns, answer.sample.values, strict=True))
    return [values[name] for name in names]


def refusal(bench):
    answer = bench.call(Capture, "capture/capture")
    assert not answer.success
    return answer.message


def standing(bench, publish=None, **parameters):
    """A capture node, and a robot at rest whose messages go through `publish`."""
    node = bench.start(
        "capture", parameters.pop("cell", UR5), **{**QUICK, "timeout": 1.5, **parameters}
    )
    robot = bench.robot(NAMES)
    if publish is not None:
        robot.publish = lambda *state: publish(robot, *state)
    robot.stand(JOINTS, POSE)
    bench.call(Check, "capture/check")
    return node, robot


def test_zero_stamps_take_the_time_of_arrival_and_it_is_said_once(bench):
    node, _ = standing(
        bench, lambda robot, _, *state: Robot.publish(robot, Header(stamp=Time()), *state)
    )
    stamps = [bench.capture().sample.header.stamp.sec for _ in range(3)]
    assert abs(stamps[0] - time.time()) < 20
    assert node.output.count("joint_states has no stamps") == 1


def test_two_clocks_are_refused_and_both_named(bench):
    def publish(robot, header, joints, pose):
        Robot.publish(robot, header, joints, None)
        robot.tracker.publish(
            PoseStamped(
                header=Header(stamp=time_message(685 + time.monotonic() - begun)), pose=pose
            )
        )

    begun = time.monotonic()
    standing(bench, publish)
    message = refusal(bench)
    assert (
        "different clocks" in message
        and "tracker/pose at 6" in message
        and f"is at {str(int(time.time()))[:6]}" in message
    )


def test_when_time_jumps_back_capture_goes_on_and_samples_stay(bench):
    def publish(robot, header, *state):
        header.stamp.sec -= setback
        Robot.publish(robot, header, *state)

    setback = 0
    standing(bench, publish)
    first = bench.capture().sample.header.stamp.sec
    setback = 1000
    assert bench.capture().sample.header.stamp.sec < first - 900
    assert len(bench.demand(GetSamples, "capture/get_samples").samples) == 2


def test_a_late_tracker_and_an_old_rest_do_not_reach_the_sample(bench):
    def publish(robot, header, joints, pose):
        history.append((time.monotonic(), pose))
        Robot.publish(
            robot,
            header,
            joints,
            next((p for t, p in reversed(history) if t < time.monotonic() - 0.2), None),
        )

    history = []
    _, robot = standing(bench, publish, settle=0.3, timeout=5)
    bench.capture()
    asked = time.time()
    robot.stand(np.add(JOINTS, 0.1), [1.1, *POSE[1:]])
    answer = bench.capture()
    stamp = answer.sample.header.stamp
    assert (
        readings(answer, ["x", "joint_1.direction"]) == pytest.approx([1.1, 1])
        and stamp.sec + 1e-9 * stamp.nanosec > asked
    )


def test_a_hidden_body_gives_no_sample_and_diagnostics_count_why(bench):
    _, robot = standing(bench, timeout=1.2)
    statuses = bench.listen(DiagnosticArray, "/diagnostics", 10)
    bench.capture()
    robot.stand(np.add(JOINTS, 0.1), POSE)
    assert "stale" in refusal(bench)
    for pose, reason in (([0] * 6 + [1], "all zero"), ([np.nan] * 7, "NaN")):
        robot.stand(JOINTS, pose)
        assert f"({reason})" in refusal(bench)
    statuses.clear()
    values = {each.key: each.value for each in bench.wait(lambda: statuses)[0].status[0].values}
    topic = f"{bench.namespace}/tracker/pose"
    assert int(values[f"{topic} rejected: all zero"]) > 20 and values["samples"] == "1"
    assert (
        30 < float(values[f"{topic} rate (Hz)"]) < 130 and float(values[f"{topic} age (s)"]) < 0.5
    )


def test_millimetres_and_degrees_are_noticed_and_their_settings_fix_them(bench):
    node, robot = standing(bench)
    robot.stand(np.degrees(JOINTS), [1000, 2000, 3000, *POSE[3:]])
    message = bench.capture().message
    assert "`length_scale: 0.001`" in message and "`joint_units: deg`" in message
    assert not bench.call(Check, "capture/check").success
    node.stop()
    bench.start("capture", UR5, length_scale=0.001, joint_units="deg", **QUICK)
    bench.wait(lambda: robot.joints.get_subscription_count())
    answer = bench.capture()
    assert_allclose([*answer.sample.joint_positions, *readings(answer)], [*JOINTS, 1, 2, 3])


def test_joints_are_merged_by_name_and_a_missing_one_is_named(bench):
    def publish(robot, header, joints, pose):
        robot.tracker.publish(PoseStamped(header=header, pose=pose))
        noisy = [random.gauss(0, 5) for _ in range(3)]
        robot.joints.publish(
            JointState(
                header=header,
                name=["gripper", *NAMES[1::-1]],
                position=[random.random(), *joints[1::-1]],
                velocity=noisy,
            )
        )
        wrist.publish(JointState(header=header, name=NAMES[2:last], position=joints[2:last]))

    wrist, last = bench.node.create_publisher(JointState, "wrist", 10), 5
    standing(bench, publish, joint_topics="joint_states wrist")
    assert "lacks the joint 'joint_6'" in refusal(bench)
    last = 6
    assert_allclose(bench.capture().sample.joint_positions, JOINTS)


def test_a_time_out_says_what_moved_and_the_limit_can_be_set(bench):
    def publish(robot, header, joints, pose):
        Robot.publish(
            robot,
            header,
            [joints[0] + random.uniform(0, 0.004), *joints[1:]],
            pose_of(np.add(POSE, random.gauss(0, 1e-6))),
        )

    node, robot = standing(bench, publish)
    assert "moved 'joint_1' by 0.00" in refusal(bench)
    node.stop()
    bench.start("capture", UR5, joint_tolerance=0.005, **QUICK)
    bench.wait(lambda: robot.joints.get_subscription_count())
    assert bench.capture().index == 0


def as_transform(header, pose, child="body"):
    message = transform_message(
        header.frame_id, child, transforms.from_xyz_quaternion(np.array(POSE, float))
    )
    message.header.stamp = header.stamp
    return message


def with_covariance(kind):
    def make(header, pose):
        message = kind(header=header)
        message.pose.pose = pose
        return message

    return make


SOURCES = {
    PoseWithCovarianceStamped: with_covariance(PoseWithCovarianceStamped),
    Odometry: with_covariance(Odometry),
    TransformStamped: as_transform,
    PointStamped: lambda header, pose: PointStamped(header=header, point=pose.position),
}


def test_each_type_of_tracker_message_is_taken_and_another_is_named(bench):
    def publish(robot, header, joints, pose):
        Robot.publish(robot, header, joints, None)
        if (present := sender) is not None:
            present[0].publish(present[1](header, pose))

    sender = None
    standing(bench, publish, tracker_topic="seen", timeout=2)
    for kind, make in SOURCES.items():
        # Fast DDS lets a process have one type on a topic at a time.
        publisher = bench.node.create_publisher(kind, "seen", 10)
        sender = publisher, make
        bench.wait(publisher.get_subscription_count)
        assert_allclose(readings(bench.capture()), POSE[:3])
        sender = None
        time.sleep(0.05)
        bench.node.destroy_publisher(publisher)
    bench.node.create_publisher(String, "seen", 10)
    assert "seen is a std_msgs/msg/String" in refusal(bench)


def test_a_frame_pair_on_tf_with_a_reference_body(bench):
    def publish(robot, header, joints, pose):
        Robot.publish(robot, header, joints, None)
        moving.publish(
            TFMessage(transforms=[as_transform(header, pose, child) for child in ("body", "plate")])
        )

    moving = bench.node.create_publisher(TFMessage, "/tf", 10)
    shift = transforms.from_parts(np.eye(3), np.array([0, 0, 10.0]))
    bench.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=[transform_message("lab", "tracker", shift)])
    )
    document = cells.document("ur5", measurements=[{"type": "pose", "reference": True}])
    document["capture"] = {"tf_parent": "lab", "tf_tool": "body", "tf_reference": "plate"}
    standing(bench, publish, cell=real_data.write_cell(bench.folder / "cell.yaml", document))
    answer = bench.capture()
    assert_allclose(readings(answer, ["z", "qx", "reference.z"]), [13, 0.6, 13])
    assert answer.sample.header.frame_id == "lab"


def test_markers_may_be_hidden_and_rviz_shows_the_samples(bench):
    def publish(robot, header, joints, pose):
        Robot.publish(robot, header, joints, None)
        markers.publish(PoseArray(header=header, poses=[pose, pose_of([0] * 6 + [1]), pose]))

    markers = bench.node.create_publisher(PoseArray, "tracker/markers", 10)
    document = cells.document("ur5", measurements=[{"type": "markers", "markers": ["a", "b", "c"]}])
    standing(bench, publish, cell=real_data.write_cell(bench.folder / "cell.yaml", document))
    answer = bench.capture()
    assert readings(answer, ["a.x", "c.z"]) == [1, 3] and "b.x" not in answer.sample.columns
    shown = bench.listen(MarkerArray, "capture/markers")
    assert [len(marker.points) for marker in bench.wait(lambda: shown)[0].markers] == [0, 1]


def test_another_publisher_of_a_frame_is_warned_of(bench):
    cell = cells.cell("ur5")
    save_calibration(
        bench.folder / "calibration/calibrations/a",
        calibrate(cell, SimulatedCell(cell).samples(30)),
    )
    node = bench.start("calibration", UR5)
    for _ in range(2):
        bench.demand(Apply, "calibration/apply")
    statuses = bench.listen(DiagnosticArray, "/diagnostics", 10)
    assert bench.wait(lambda: statuses)[0].status[0].message == "'a' is applied."
    bench.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=[transform_message("map", "base_link", np.eye(4))])
    )
    bench.wait(lambda: "also publishes the frame 'base_link'" in node.output)


def test_a_second_capture_node_cannot_share_the_store(bench):
    standing(bench)
    second = bench.start("capture", UR5)
    bench.wait(lambda: "Another capture node stores its samples" in second.output)


def test_a_full_disk_is_reported_and_loses_nothing(bench):
    node, _ = standing(bench)
    bench.capture()
    path = bench.folder / "capture" / "samples.csv"
    before = path.read_bytes()
    # The limit on a file's size fails a write half way, as a full disk does.
    resource.prlimit(
        node.popen.pid, resource.RLIMIT_FSIZE, (len(before) + 20, resource.RLIM_INFINITY)
    )
    assert "Cannot write" in refusal(bench) and path.read_bytes() == before
    resource.prlimit(node.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert bench.capture().index == 1 and len(load_samples(path, cells.cell("ur5"))) == 2


def test_no_acknowledged_sample_is_lost_to_a_kill(bench, record_property):
    """CALIB_ROS_KILLS=100 gives the long form."""
    robot, acknowledged, moments = bench.robot(NAMES), set(), random.Random(0)
    robot.stand(JOINTS, POSE)
    for life in range(int(os.environ.get("CALIB_ROS_KILLS", 4))):
        # A killed node stays in the graph for a while, so each life has a name of its own.
        node = bench.start("capture", UR5, name=f"life_{life}", settle=0.0, window=0.02)
        service = f"life_{life}/capture"
        acknowledged.add(bench.demand(Capture, service, group=f"{life}").sample.group)
        answers = [bench.send(Capture, service, group=f"{life}.{number}") for number in range(30)]
        end = time.monotonic() + moments.uniform(0.03, 0.15)
        bench.wait(lambda end=end: time.monotonic() > end)
        node.popen.kill()
        node.popen.wait()
        bench.executor.spin_once(timeout_sec=0.05)
        acknowledged |= {
            a.result().sample.group for a in answers if a.done() and a.result().success
        }
    bench.start("capture", UR5)
    stored = {sample.group for sample in bench.demand(GetSamples, "capture/get_samples").samples}
    record_property("acknowledged, stored", (len(acknowledged), len(stored)))
    assert acknowledged <= stored
