"""A bag, played into the nodes on simulated time. Call /calibration/calibrate when it has ended."""

import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    SetEnvironmentVariable,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource

from calib_ros.isolation import isolated_environment

ARGUMENTS = {
    "cell": (None, "The path of the cell file."),
    "bag": ("", "The bag that `ros2 bag play` plays. Empty: play it yourself, with --clock."),
    "rate": ("1.0", "How many times faster than recorded."),
    "data_dir": ("", "The folder for samples and results. Empty: a new temporary one."),
    "domain_id": ("", "The ROS domain. Empty: an unused one, so that no robot hears the bag."),
}


def replay(context):
    given = context.launch_configurations
    environment = isolated_environment(given["domain_id"])
    cell_arguments = {
        "cell": given["cell"],
        "data_dir": given["data_dir"] or tempfile.mkdtemp(prefix="calib_ros_replay_"),
        "nodes": "capture calibration",
        "auto_capture": "true",
        "use_sim_time": "true",
    }
    # The delay lets the nodes find the player before its first message.
    play = [
        "ros2",
        "bag",
        "play",
        given["bag"],
        "--clock",
        "200",
        "--rate",
        given["rate"],
        "--delay",
        "3",
    ]
    return [
        *(SetEnvironmentVariable(name, value) for name, value in environment.items()),
        LogInfo(msg=f"To reach these nodes: export ROS_DOMAIN_ID={environment['ROS_DOMAIN_ID']}"),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(Path(__file__).with_name("cell.launch.py"))),
            launch_arguments=cell_arguments.items(),
        ),
        *([ExecuteProcess(cmd=play, output="screen")] if given["bag"] else []),
    ]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=replay)])
