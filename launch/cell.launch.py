"""Capture and calibration in a real cell."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = {
    "cell": (None, "The path of the cell file."),
    "data_dir": ("", "The folder for samples and results. Empty: ~/.ros/calib_ros/NAMESPACE/CELL."),
    "params_file": ("", "Node parameters, laid out as in this package's config/nodes.yaml."),
    "namespace": ("", "The nodes' namespace."),
    "joint_states": ("joint_states", "The topic of the robot's sensor_msgs/JointState."),
    "tracker_pose": ("tracker/pose", "The topic of the tracker's geometry_msgs/PoseStamped."),
    "auto_capture": ("", "true: store a sample at each new resting pose. Empty: false."),
    "world_frame": ("", "The tracker's frame on TF. Empty: the one that its poses name."),
    "tool_frame": ("", "The calibrated tool's frame on TF. Empty: calibrated_tool."),
    "robot_state_publisher": ("", "The node that gets the calibrated URDF. Empty: none."),
    "use_sim_time": ("", "true: follow /clock. Empty: false."),
}
PATHS = ("cell", "data_dir", "params_file")
FLAGS = ("auto_capture", "use_sim_time")
PARAMETERS = {
    "capture": ("auto_capture",),
    "calibration": ("world_frame", "tool_frame", "robot_state_publisher"),
}


def nodes(context):
    # An empty argument leaves the parameter to params_file, or to the node's default.
    given = {name: text for name in ARGUMENTS if (text := context.launch_configurations[name])}
    given |= {
        name: str(Path(given[name]).expanduser().absolute()) for name in PATHS if name in given
    }
    files = [given["params_file"]] if "params_file" in given else []
    if files and not Path(files[0]).is_file():
        raise FileNotFoundError(f"params_file: there is no file {files[0]}")

    def value(name):
        if name not in FLAGS:
            return ParameterValue(given[name], value_type=str)
        if given[name].lower() not in ("true", "false"):
            raise ValueError(f"{name} must be true or false, but is '{given[name]}'")
        return given[name].lower() == "true"

    return [
        Node(
            package="calib_ros",
            executable=node,
            name=node,
            namespace=given.get("namespace", ""),
            output="screen",
            parameters=[
                *files,
                {n: value(n) for n in ("cell", "data_dir", "use_sim_time", *own) if n in given},
            ],
            remappings=[
                ("joint_states", given.get("joint_states", "joint_states")),
                ("tracker/pose", given.get("tracker_pose", "tracker/pose")),
            ],
        )
        for node, own in PARAMETERS.items()
    ]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
