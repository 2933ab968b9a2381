"""A simulated cell, toured and calibrated. The nodes stay up afterwards."""

import tempfile
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from calib_ros.nodes.support.launching import description, isolated_cell

SHARE = Path(get_package_share_directory("calib_ros"))
ARGUMENTS = {
    "cell": (str(SHARE / "config" / "cells" / "stewart.yaml"), "The cell file to simulate."),
    "data_dir": ("", "The folder for samples and results. Empty: a new temporary one."),
    "domain_id": (
        "",
        "The ROS domain. Empty: an unused one, so that no real robot hears the demo.",
    ),
    "tour": ("true", "false: only start the nodes, and leave the moving and the calls to you."),
    "count": ("30", "How many poses the tour visits."),
    "seed": ("0", "Picks the hidden errors and the noise."),
}


def nodes(context):
    given = context.launch_configurations
    cell = str(Path(given["cell"]).expanduser().absolute())
    data_dir = given["data_dir"] or tempfile.mkdtemp(prefix="calib_ros_demo_")
    cell_arguments = {
        "cell": cell,
        "data_dir": data_dir,
        "params_file": str(SHARE / "config" / "demo.yaml"),
    }
    return [
        *isolated_cell(Path(__file__).parent, given["domain_id"], cell_arguments),
        Node(
            package="calib_ros",
            executable="simulator",
            output="screen",
            parameters=[
                {"cell": cell, "seed": int(given["seed"]), "stations": int(given["count"])}
            ],
        ),
        Node(
            package="calib_ros",
            executable="demo_tour",
            output="screen",
            condition=IfCondition(LaunchConfiguration("tour")),
        ),
    ]


def generate_launch_description():
    return description(ARGUMENTS, nodes)
