"""A bag, played into the nodes on simulated time. At its end they calibrate, and stop."""

import tempfile
from pathlib import Path

from launch.actions import (
    ExecuteProcess,
    Shutdown,
    TimerAction,
)

from calib_ros.nodes.support.launching import description, isolated_cell

ARGUMENTS = {
    "cell": (None, "The path of the cell file."),
    "bag": ("", "The bag that `ros2 bag play` plays. Empty: play it yourself, with --clock."),
    "joint_states": ("joint_states", "The bag's topic of sensor_msgs/JointState."),
    "tracker_pose": ("tracker/pose", "The bag's topic of the tracker's poses."),
    "keep_running": ("false", "true: leave the nodes up after the bag, and the calls to you."),
    "rate": ("1.0", "How many times faster than recorded."),
    "data_dir": ("", "The folder for samples and results. Empty: a new temporary one."),
    "domain_id": ("", "The ROS domain. Empty: an unused one, so that no robot hears the bag."),
}


def calibrate_and_stop(played, context):
    if context.is_shutdown:
        return None
    if played.returncode:
        return Shutdown(reason="the bag could not be played")
    call = ["ros2", "service", "call", "/calibration/calibrate", "calib_ros/srv/Calibrate"]
    # The node's log shows the summary. The pause lets the last sample be stored.
    return TimerAction(period=1.0, actions=[ExecuteProcess(cmd=call, on_exit=Shutdown())])


def replay(context):
    given = context.launch_configurations
    cell_arguments = {
        "cell": given["cell"],
        "data_dir": given["data_dir"] or tempfile.mkdtemp(prefix="calib_ros_replay_"),
        "joint_states": given["joint_states"],
        "tracker_pose": given["tracker_pose"],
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
    ending = None if given["keep_running"].lower() == "true" else calibrate_and_stop
    return [
        *isolated_cell(Path(__file__).parent, given["domain_id"], cell_arguments),
        *([ExecuteProcess(cmd=play, output="screen", on_exit=ending)] if given["bag"] else []),
    ]


def generate_launch_description():
    return description(ARGUMENTS, replay)
