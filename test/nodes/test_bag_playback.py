"""A bag played over DDS on simulated time, beside the same bag read from its file."""

import time

import cells
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from driving import pause
from geometry_msgs.msg import PoseStamped
from numpy.testing import assert_allclose
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from calib_ros import SimulatedCell, load_calibration, load_samples
from calib_ros.nodes.support.messages import samples_from, time_message
from calib_ros.robot.robot import TOOL
from calib_ros.srv import Calibrate, GetSamples

highlevel = pytest.importorskip("rosbags.highlevel", reason="needs `pip install rosbags`")
recordings = pytest.importorskip("scenarios.recordings")

STEWART = cells.CELLS / "stewart.yaml"


def play(bench, path, rate):
    """As `ros2 bag play --clock` does: the recorded bytes, unchanged."""
    with highlevel.AnyReader([path]) as reader:
        recorded = [(c.topic, 1e-9 * stamp, bytes(data)) for c, stamp, data in reader.messages()]
    kinds = {"/joint_states": JointState, "/tracker/pose": PoseStamped}
    publishers = {
        topic: bench.node.create_publisher(kind, topic[1:], 100) for topic, kind in kinds.items()
    }
    clock = bench.node.create_publisher(Clock, "/clock", 10)
    statuses = bench.listen(DiagnosticArray, "/diagnostics", 10)
    start = Header(stamp=time_message(recordings.START))

    def is_heard():
        """A publisher may know of a subscriber long before that one takes its messages."""
        clock.publish(Clock(clock=start.stamp))
        for topic, kind in kinds.items():
            publishers[topic].publish(kind(header=start))  # empty, so no part of any sample
        pause(bench, 0.1)
        return any(
            each.header.stamp == start.stamp
            and sum(v.key.endswith("received") and v.value != "0" for v in each.status[0].values)
            == len(kinds)
            for each in statuses
        )

    bench.wait(is_heard)
    begun = time.monotonic()
    for topic, stamp, data in recorded:
        early = begun + (stamp - recordings.START) / rate - time.monotonic()
        time.sleep(max(early, 0.0))
        begun -= min(early + 0.05, 0.0)  # to catch up after a stall would flood the transport
        if topic == "/tracker/pose":
            clock.publish(Clock(clock=time_message(stamp)))
        publishers[topic].publish(data)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_played_bag_gives_the_extracted_samples_and_the_true_frames(bench, storage):
    cell = cells.cell("stewart")
    simulated = SimulatedCell(cell, seed=2)
    bag = recordings.record(
        bench.folder / "run",
        simulated,
        *recordings.stop_and_go(simulated.random_joints(15)),
        storage=storage,
    )
    bench.start("capture", STEWART, auto_capture=True, use_sim_time=True)
    bench.start("calibration", STEWART, use_sim_time=True)
    bench.demand(GetSamples, "capture/get_samples")
    play(bench, bag, rate=3)
    bench.wait(lambda: len(bench.demand(GetSamples, "capture/get_samples").samples) >= 15)

    live, extracted = (
        samples_from(bench.demand(GetSamples, "capture/get_samples").samples),
        load_samples(bag, cell),
    )
    assert_allclose(live.joints, extracted.joints, atol=1e-15)
    # A busy machine may drop a best-effort message. That sample then averages other noise.
    is_same = np.abs(live.columns["x"] - extracted.columns["x"]) < 1e-9
    assert is_same.sum() >= 12
    assert_allclose(live.columns["x"], extracted.columns["x"], atol=1e-4, rtol=0)
    for name, values in extracted.columns.items():
        assert_allclose(
            live.column(name)[is_same], values[is_same], atol=1e-9, rtol=0, err_msg=name
        )
    bench.demand(Calibrate, "calibration/calibrate", name="a", apply=True)
    model = load_calibration(bench.folder / "calibration/calibrations/a").model
    assert (np.abs(model.values - simulated.truth.values) < 3 * model.sigmas)[: TOOL.stop].all()
