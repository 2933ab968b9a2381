"""A calibration laid over a description that has changed since."""

import cells
import pytest

from calib_ros import Model, SimulatedCell
from calib_ros.basics.errors import UrdfError
from calib_ros.urdf.overlay import Overlay

CELL = cells.cell("ur5")
DRAWN = Model.exact(CELL).urdf()
FIRST, SECOND = (SimulatedCell(CELL, seed=seed).truth.urdf() for seed in (1, 2))
OVERLAY = Overlay(DRAWN, FIRST, "base_link", "flange")
EXTRAS = """<link name="gripper"/><joint name="mount" type="fixed"><parent link="flange"/>
<child link="gripper"/><origin xyz="0 0 0.14"/></joint><ros2_control name="arm"/></robot>"""


def with_gripper(text):
    return text.replace("</robot>", EXTRAS).replace('velocity="3"', 'velocity="1"')


def test_all_but_the_calibrated_origins_stays_as_it_is_now():
    for current in (DRAWN, FIRST):
        assert OVERLAY.laid_over(with_gripper(current)) == with_gripper(FIRST)
    assert OVERLAY.laid_over(with_gripper(SECOND), [SECOND]) == with_gripper(FIRST)


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("-0.425 0 0", "-0.426 0 0", "'joint_3' has another origin"),
        ("0 0 0.0823", "0 0 0.1", "'flange_joint' has another origin"),
        ('"joint_2"', '"shoulder"', "'joint_2' is missing"),
        ('axis xyz="0 0 1"', 'axis xyz="0 0 -1"', "'joint_1' has another axis"),
        ('"joint_4" type="revolute"', '"joint_4" type="prismatic"', "'joint_4' has another type"),
    ],
)
def test_a_changed_chain_is_refused_and_the_change_named(old, new, why):
    with pytest.raises(UrdfError, match=why):
        OVERLAY.laid_over(DRAWN.replace(old, new), [SECOND])
