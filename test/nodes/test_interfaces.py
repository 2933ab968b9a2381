import json
from dataclasses import asdict
from pathlib import Path

import cells
import pytest
import yaml
from ament_index_python.packages import get_package_share_directory
from rcl_interfaces.srv import DescribeParameters

from calib_ros.nodes.calibration import CalibrationOptions
from calib_ros.nodes.capture import CaptureOptions
from calib_ros.nodes.simulator import SimulatorOptions

OPTIONS = {
    "capture": CaptureOptions,
    "calibration": CalibrationOptions,
    "simulator": SimulatorOptions,
}
UPSTREAM_HASH = "RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087"


def test_the_tf_message_is_the_one_that_ros_ships():
    path = Path(get_package_share_directory("tf2_msgs")) / "msg" / "TFMessage.json"
    hashes = {e["type_name"]: e["hash_string"] for e in json.loads(path.read_text())["type_hashes"]}
    assert hashes["tf2_msgs/msg/TFMessage"] == UPSTREAM_HASH


@pytest.mark.parametrize("node", OPTIONS)
def test_config_lists_every_parameter_and_the_node_describes_it(bench, node):
    listed = yaml.safe_load((cells.ROOT / "config" / "nodes.yaml").read_text())[f"/**/{node}"][
        "ros__parameters"
    ]
    assert listed == asdict(OPTIONS[node]())
    process = bench.start(node, cells.CELLS / "ur5.yaml")
    described = bench.call(DescribeParameters, f"{node}/describe_parameters", names=list(listed))
    assert [each.name for each in described.descriptors if each.description] == list(listed)
    process.stop()
