"""The demo's nodes in one process, for machines without `ros2 launch`. They still talk by DDS."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from rclpy.parameter import Parameter

from calib_ros.nodes.calibration import CalibrationNode
from calib_ros.nodes.capture import CaptureNode
from calib_ros.nodes.demo_tour import DemoTour, drive
from calib_ros.nodes.runner import RunnerNode
from calib_ros.nodes.simulator import SimulatorNode
from calib_ros.nodes.support.running import ros_session


def run_demo(cell: Path | None, data_dir: Path, *, count: int, seed: int) -> None:
    config = Path(get_package_share_directory("calib_ros")) / "config"
    values = {
        "cell": str(cell or config / "cells" / "stewart.yaml"),
        "data_dir": str(data_dir),
        "seed": seed,
        "stations": count,
    }
    overrides = [Parameter(name, value=value) for name, value in values.items()]
    arguments = ["--ros-args", "--params-file", str(config / "demo.yaml"), "--log-level", "warn"]
    with ros_session(arguments) as session:
        for kind in (SimulatorNode, CaptureNode, CalibrationNode, RunnerNode):
            session.executor.add_node(kind(parameter_overrides=overrides))
        drive(session, DemoTour(parameter_overrides=overrides))
