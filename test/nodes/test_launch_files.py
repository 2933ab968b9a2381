import os
import shutil

import cells
import pytest
from bench import QUICK
from rcl_interfaces.srv import GetParameters
from real_data import write_cell

from calib_ros.srv import GetCalibration

pytest.importorskip("launch_ros.actions", reason="`ros2 launch` is not among the ROS wheels")


def launch(bench, file, **arguments):
    words = [f"{name}:={value}" for name, value in arguments.items()]
    return bench.run([shutil.which("ros2"), "launch", "-n", "calib_ros", file, *words])


def stop(process):
    process.stop()
    assert "process has died" not in process.output


def test_cell_launch_wires_the_topics_and_the_parameters(bench):
    parameters = write_cell(bench.folder / "p.yaml", {"/**/capture": {"ros__parameters": QUICK}})
    process = launch(
        bench,
        "cell.launch.py",
        cell=cells.CELLS / "ur5.yaml",
        data_dir=bench.folder,
        namespace=bench.namespace,
        params_file=parameters,
    )
    try:
        bench.start("simulator", cells.CELLS / "ur5.yaml")
        assert bench.capture().index == 0 and (bench.folder / "samples.csv").exists()
        assert (
            "no calibration yet"
            in bench.call(GetCalibration, "calibration/get_calibration").message
        )
    finally:
        stop(process)


def test_replay_launch_captures_by_itself_on_simulated_time(bench):
    cell, domain = cells.CELLS / "ur5.yaml", os.environ["ROS_DOMAIN_ID"]
    process = launch(bench, "replay.launch.py", cell=cell, data_dir=bench.folder, domain_id=domain)
    try:
        names = ["use_sim_time", "auto_capture"]
        assert all(
            v.bool_value
            for v in bench.call(GetParameters, "/capture/get_parameters", names=names).values
        )
        bench.call(GetCalibration, "/calibration/get_calibration")
    finally:
        stop(process)


def test_demo_launch_calibrates(bench):
    process = launch(
        bench,
        "demo.launch.py",
        count=15,
        data_dir=bench.folder,
        domain_id=os.environ["ROS_DOMAIN_ID"],
    )
    try:
        bench.wait(lambda: "Received on /tf_static" in process.output)
        assert bench.demand(GetCalibration, "/calibration/get_calibration").result.applied
    finally:
        stop(process)
