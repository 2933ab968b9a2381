"""A test's side of the network: it starts nodes, plays the robot, and calls services."""

import signal
import subprocess
import threading
import time
from pathlib import Path

import numpy as np
import yaml
from ament_index_python.packages import get_package_prefix
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from calib_ros.basics.samples import POSE_COLUMNS
from calib_ros.srv import Capture, Check

PATIENCE = 40.0
QUICK = {"settle": 0.02, "window": 0.05}
# As tf2's listener subscribes.
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def pose_of(values):
    x, y, z, qx, qy, qz, qw = map(float, values)
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def numbers(transform):
    shift, turn = transform.transform.translation, transform.transform.rotation
    return np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])


class Process:
    def __init__(self, command, log):
        self._log = log
        with log.open("w") as stream:
            self.popen = subprocess.Popen(command, stdout=stream, stderr=subprocess.STDOUT)

    @property
    def output(self):
        return self._log.read_text()

    def stop(self):
        """Ctrl-C, which must end it cleanly."""
        self.popen.send_signal(signal.SIGINT)
        assert self.popen.wait(PATIENCE) == 0, self.output
        assert "Traceback" not in self.output


class Bench:
    def __init__(self, namespace, folder):
        self.namespace, self.folder = namespace, folder
        self.node = Node("bench", namespace=namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self._processes, self._clients, self._robots = [], {}, []

    def run(self, command):
        self._processes.append(Process(command, self.folder / f"{len(self._processes)}.log"))
        return self._processes[-1]

    def start(self, executable, cell, name=None, through=(), remap=(), **parameters):
        if executable in ("capture", "calibration", "pivot"):
            parameters = {"data_dir": str(self.folder / executable), **parameters}
        if cell is not None:
            parameters["cell"] = str(cell)
        file = self.folder / f"parameters_{len(self._processes)}.yaml"
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
        program = Path(get_package_prefix("calib_ros")) / "lib" / "calib_ros" / executable
        names = ["-r", f"__ns:={self.namespace}", "-r", f"__node:={name or executable}"]
        names += [word for rule in remap for word in ("-r", rule)]
        return self.run([*through, program, "--ros-args", *names, "--params-file", file])

    def wait(self, find):
        deadline = time.monotonic() + PATIENCE
        while not (found := find()):
            assert time.monotonic() < deadline, "\n".join(p.output for p in self._processes)
            self.executor.spin_once(timeout_sec=0.01)
        return found

    def send(self, kind, name, /, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        self.wait(self._clients[name].service_is_ready)
        return self._clients[name].call_async(kind.Request(**fields))

    def call(self, kind, name, /, **fields):
        answer = self.send(kind, name, **fields)
        self.wait(answer.done)
        return answer.result()

    def demand(self, kind, name, /, **fields):
        answer = self.call(kind, name, **fields)
        assert answer.success, answer.message
        return answer

    def capture(self, **fields):
        return self.demand(Capture, "capture/capture", **fields)

    def wait_for_streams(self):
        """Until messages reach the capture node, which is later than a match of the topics."""
        self.wait(lambda: self.call(Check, "capture/check").success)

    def listen(self, kind, topic, qos=LATCHED):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def robot(self, joint_names, **options):
        self._robots.append(Robot(self.node, joint_names, **options))
        return self._robots[-1]

    def close(self):
        for robot in self._robots:
            robot.stop()
        running = [each.popen for each in self._processes if each.popen.poll() is None]
        for popen in running:
            popen.terminate()
        for popen in running:
            try:
                popen.wait(10)
            except subprocess.TimeoutExpired:
                popen.kill()
        self.executor.shutdown()
        self.node.destroy_node()


class Robot:
    """Publishes the joints and the pose that it was last given, 100 times a second."""

    def __init__(self, node, joint_names, frame="tracker", qos=10):
        self._node, self._names, self._frame = node, list(joint_names), frame
        self.joints = node.create_publisher(JointState, "joint_states", qos)
        self.tracker = node.create_publisher(PoseStamped, "tracker/pose", qos)
        self._state, self._stopped = None, threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def stand(self, joints, pose):
        self._state = (list(map(float, joints)), None if pose is None else pose_of(pose))

    def stand_as(self, samples, row):
        self.stand(
            samples.joints[row],
            [samples.columns[n][row] for n in POSE_COLUMNS],
        )

    def stop(self):
        self._stopped.set()
        self._thread.join()

    def publish(self, header, joints, pose):
        self.joints.publish(JointState(header=header, name=self._names, position=joints))
        if pose is not None:
            self.tracker.publish(PoseStamped(header=header, pose=pose))

    def _run(self):
        while not self._stopped.wait(0.01):
            header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._frame)
            if self._state is not None:
                self.publish(header, *self._state)
