"""The nodes over real DDS, each beside a bare node on the same executor: streams, then services."""

import one_thread  # noqa: F401  # isort: skip

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from scenarios.common import CELLS, shipped
from sensor_msgs.msg import JointState
from std_srvs.srv import Empty
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from calib_ros import Imperfections, SimulatedCell, calibrate, save_calibration, save_samples
from calib_ros.isolation import isolated_environment
from calib_ros.msg import JointPoints
from calib_ros.nodes.support import messages
from calib_ros.nodes.support.running import run_node
from calib_ros.srv import Apply, Calibrate, Compensate, ComputePose

SECONDS = 60


def bare_node():
    """Empty callbacks, an empty service, and one that echoes a trajectory."""

    def echo(request, response):
        response.trajectory = request.trajectory
        return response

    node = Node("bare")
    node.create_subscription(JointState, "joint_states", lambda _: None, messages.STREAM)
    node.create_subscription(PoseStamped, "tracker/pose", lambda _: None, messages.STREAM)
    node.create_service(Empty, "empty", lambda _, response: response)
    node.create_service(Compensate, "echo", echo)
    return node


class Bench:
    def __init__(self, folder):
        self.folder, self.node, self._processes = folder, Node("bench"), []
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)

    def start(self, kind, cell="", **parameters):
        command = [sys.executable, __file__, "bare"]
        if kind != "bare":
            program = f"import sys; from calib_ros.nodes.{kind} import main; sys.exit(main())"
            command = [sys.executable, "-c", program, "--ros-args", "--log-level", "error"]
            given = {"cell": CELLS / f"{cell}.yaml", "data_dir": self.folder / cell, **parameters}
            command += [
                word for name, value in given.items() for word in ("-p", f"{name}:={value}")
            ]
        self._processes.append(subprocess.Popen(command))
        return self._processes[-1]

    def stop(self):
        while self._processes:
            self._processes[-1].terminate()
            self._processes.pop().wait()

    def wait(self, is_done, seconds=120):
        deadline = time.monotonic() + seconds
        while not is_done():
            assert time.monotonic() < deadline, "no answer"
            self.executor.spin_once(timeout_sec=0.1)

    def client(self, kind, name):
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready)
        return client

    def round_trip(self, client, request):
        start, answer = time.perf_counter(), client.call_async(request)
        self.wait(answer.done)
        return time.perf_counter() - start, answer.result()


def usage(process):
    """Its CPU seconds so far, and its resident MB."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def streams(bench):
    """Joints at 1 kHz and poses at 250 Hz, with a new resting pose every two seconds."""
    joints, poses = (
        bench.node.create_publisher(k, t, 1000)
        for k, t in ((JointState, "joint_states"), (PoseStamped, "tracker/pose"))
    )
    statuses, cpu = [], {}
    for kind in ("bare", "capture"):
        process = bench.start(kind, "ur5", auto_capture="true")
        bench.wait(lambda: joints.get_subscription_count() and poses.get_subscription_count())
        time.sleep(1)
        state, pose = JointState(name=shipped("ur5").joint_names), PoseStamped()
        marks, start = [usage(process)], time.perf_counter()
        for tick in range(1000 * SECONDS):
            time.sleep(max(0.0, start + tick / 1000 - time.perf_counter()))
            state.header.stamp = pose.header.stamp = bench.node.get_clock().now().to_msg()
            state.position = [0.01 * (tick // 2000)] * 6
            joints.publish(state)
            if tick % 4 == 0:
                pose.pose.position.x = 1 + 1e-9 * tick
                poses.publish(pose)
            if (tick + 1) % 20_000 == 0:
                marks.append(usage(process))
        cpu[kind] = marks[-1][0] - marks[0][0]
        if kind == "capture":
            time.sleep(1)
            bench.node.create_subscription(DiagnosticArray, "/diagnostics", statuses.append, 1)
            bench.wait(lambda: statuses)
        bench.stop()
        bench.wait(lambda: not joints.get_subscription_count())
    values = {each.key: each.value for each in statuses[0].status[0].values}
    received = sum(int(count) for key, count in values.items() if key.endswith("received"))
    print(
        f"streams: {received / (1250 * SECONDS):.2%} received, {values['samples']} samples stored"
    )
    print(
        f"  CPU: {cpu['capture']:.1f} s, {cpu['capture'] / cpu['bare']:.2f} times the bare node's"
    )
    print(f"  memory at 20, 40 and 60 s: {', '.join(f'{mb:.1f}' for _, mb in marks[1:])} MB")


def services(bench, name):
    simulated = SimulatedCell(shipped(name))
    save_calibration(
        bench.folder / name / "calibrations" / "a", calibrate(simulated.cell, simulated.samples(60))
    )
    (bench.folder / name / "samples.csv").unlink(missing_ok=True)
    save_samples(bench.folder / name / "samples.csv", simulated.samples(10_000))
    for kind in ("bare", "capture", "calibration"):
        bench.start(kind, name)
    bench.round_trip(bench.client(Apply, "calibration/apply"), Apply.Request())
    time.sleep(4)
    start = np.array([0.3, -1.0, 1.2, -0.5, 1.0, 0.2]) * (1 if name == "ur5" else 0.02)
    points = [
        JointTrajectoryPoint(positions=row)
        for row in np.linspace(start, 1.3 * start, 1000).tolist()
    ]
    path = Compensate.Request(
        trajectory=JointTrajectory(joint_names=simulated.cell.joint_names, points=points)
    )
    one = ComputePose.Request(joints=JointPoints(positions=start.tolist()))
    pose = bench.client(ComputePose, "calibration/compute_pose"), one
    pairs = {
        "one pose": (pose, (bench.client(Empty, "empty"), Empty.Request()), 500),
        "1,000 points": (
            (bench.client(Compensate, "calibration/compensate"), path),
            (bench.client(Compensate, "echo"), path),
            30,
        ),
    }
    for title, (own, bare, repeats) in pairs.items():
        assert bench.round_trip(*own)[1].success
        times = np.median(
            [[bench.round_trip(*each)[0] for each in (own, bare)] for _ in range(repeats)], axis=0
        )
        print(
            f"{name}, {title}: {1e3 * times[0]:.2f} ms, {times[0] / times[1]:.2f} times the "
            "bare service's"
        )
    solving, waits = (
        bench.client(Calibrate, "calibration/calibrate").call_async(Calibrate.Request()),
        [],
    )
    while not solving.done():
        waits.append(bench.round_trip(*pose)[0])
        time.sleep(0.01)
    assert solving.result().success
    print(
        f"{name}, during a solve of 10,000 samples: {len(waits)} answers, median "
        f"{1e3 * np.median(waits):.1f} ms, worst {1e3 * max(waits):.0f} ms"
    )
    bench.stop()


def with_maps(bench):
    """One pose, from calibrations of the same samples with maps and without."""
    rough = SimulatedCell(shipped("ur5"), imperfections=Imperfections(roughness=1e-4))
    samples, cells = rough.samples(1000), {"plain": [], "maps": ["gain", "harmonics", "map"]}
    for name, terms in cells.items():
        found = calibrate(shipped("ur5", mechanism={"joint_terms": terms}), samples)
        save_calibration(bench.folder / "ur5" / "calibrations" / name, found)
    bench.start("calibration", "ur5")
    apply, times = bench.client(Apply, "calibration/apply"), {name: [] for name in cells}
    pose = bench.client(ComputePose, "calibration/compute_pose")
    for name in [*cells] * 4:
        assert bench.round_trip(apply, Apply.Request(name=name))[1].success
        for joints in samples.joints[:200].tolist():
            request = ComputePose.Request(joints=JointPoints(positions=joints))
            times[name].append(bench.round_trip(pose, request)[0])
    plain, maps = map(np.median, times.values())
    print(f"one pose with maps: {1e3 * maps:.2f} ms, {maps / plain:.2f} times that without")
    bench.stop()


if __name__ == "__main__":
    if sys.argv[1:] == ["bare"]:
        sys.exit(run_node(bare_node))
    os.environ.update(isolated_environment())
    rclpy.init()
    with tempfile.TemporaryDirectory() as scratch:
        the_bench = Bench(Path(scratch))
        try:
            parts = sys.argv[1:] or ["streams", "services", "maps"]
            if "streams" in parts:
                streams(the_bench)
            for robot in ("ur5", "stewart") if "services" in parts else ():
                services(the_bench, robot)
            if "maps" in parts:
                with_maps(the_bench)
        finally:
            the_bench.stop()
