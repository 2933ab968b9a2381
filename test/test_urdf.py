"""URDFs in and out, against Pinocchio."""

import re
from xml.etree import ElementTree

import cells
import numpy as np
import pytest
import real_data
import xacro
from independent import pinocchio_poses
from numpy.testing import assert_allclose

from calib_ros import Model, SimulatedCell, calibrate, cell_from_dict, fit, save_calibration
from calib_ros.basics.errors import UrdfError

AWKWARD = (cells.FIXTURES / "awkward.urdf").read_text(encoding="utf-8")
PUBLIC = {
    "ur10": ("urdf/ur10_robot.urdf", "base_link", "tool0"),
    "ur5_from_base": ("urdf/ur5_robot.urdf", "base", "ee_link"),
    "panda": ("urdf/panda.urdf", "panda_link0", "panda_hand"),
    "irb5400": ("urdf/irb5400.urdf", "base_link", "tool0"),
}


def robot(name):
    if name in PUBLIC:
        return cell_from_dict(real_data.urdf_cell(*PUBLIC[name]))
    if name == "side_base":
        return cells.cell("awkward", mechanism={**cells.AWKWARD, "base": "controller_base"})
    return cells.cell(name)


def edited(tmp_path, old, new, **keys):
    assert old in AWKWARD
    (tmp_path / "robot.urdf").write_text(AWKWARD.replace(old, new), encoding="utf-8")
    mechanism = {**cells.AWKWARD, "file": str(tmp_path / "robot.urdf"), **keys}
    return cells.cell("awkward", mechanism=mechanism)


@pytest.mark.parametrize(
    "name", ["awkward", "side_base", "ur5", "cartesian", "notash_linkage", *PUBLIC]
)
def test_the_written_urdf_gives_the_fitted_poses(name, tmp_path, record_property):
    cell = robot(name)
    simulated = SimulatedCell(cell, seed=3, error_scale=3)
    calibration = calibrate(cell, simulated.samples(40))
    save_calibration(tmp_path, calibration)
    model, mechanism, joints = calibration.model, cell.robot.mechanism, simulated.random_joints(50)
    urdf = (tmp_path / "robot.urdf").read_text(encoding="utf-8")
    tips = pinocchio_poses(
        urdf,
        mechanism.base_link,
        mechanism.tip_link,
        cell.joint_names,
        joints * mechanism.joints.scale,
    )
    difference = np.abs(model.world_from_base @ tips @ model.tip_from_tool - model.poses(joints))
    record_property("largest difference", difference.max())
    assert difference.max() < 1e-9


@pytest.mark.parametrize("name", ["awkward", *PUBLIC])
def test_only_the_origins_of_moving_joints_are_rewritten(name):
    cell = robot(name)
    [before], after = cell.urdf_files.values(), SimulatedCell(cell).truth.urdf()

    def without_origins(text):
        return re.sub(r"<origin\b[^>]*>\s*", "", text)

    def origins(text):
        root = ElementTree.fromstring(text.encode())
        return {
            (each.tag, each.get("name")): [origin.attrib for origin in each.iter("origin")]
            for each in root
        }

    assert without_origins(after) == without_origins(before)
    assert re.findall("<!--.*?-->", after, re.S) == re.findall("<!--.*?-->", before, re.S)
    changed = {key for key, found in origins(after).items() if found != origins(before)[key]}
    moving = {p.name.split(".origin")[0] for p in cell.robot.mechanism.parameters}
    assert changed == {("joint", joint) for joint in moving}


def test_fitting_base_and_tool_leaves_every_byte(tmp_path):
    text = AWKWARD.replace("\n", "\r\n")
    (tmp_path / "in.urdf").write_bytes(text.encode())
    mechanism = {**cells.AWKWARD, "file": str(tmp_path / "in.urdf")}
    cell = cells.cell("awkward", mechanism=mechanism, identify="base_tool")
    save_calibration(tmp_path, calibrate(cell, SimulatedCell(cell).samples(10)))
    assert (tmp_path / "robot.urdf").read_bytes() == text.encode()


def test_a_stewart_urdf_has_a_frame_at_each_fitted_joint_centre():
    cell = cells.cell("stewart")
    simulated = SimulatedCell(cell)
    model = fit(cell, simulated.samples(30)).model
    [joints] = simulated.random_joints(1)
    base_from_tip = (
        np.linalg.inv(model.world_from_base)
        @ model.poses([joints])[0]
        @ np.linalg.inv(model.tip_from_tool)
    )
    for leg, travel in zip(cell.joint_names, joints, strict=True):
        [foot] = pinocchio_poses(model.urdf(), "base_link", f"{leg}_base", [], [[]])
        [head] = pinocchio_poses(model.urdf(), "platform", f"{leg}_platform", [], [[]])
        length = np.linalg.norm((base_from_tip @ head - foot)[:3, 3])
        assert length == pytest.approx(model.by_name[f"{leg}.length"] + travel, abs=1e-9)


XACRO = """<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="reach" default="0.1"/>
  <link name="a"/><link name="b"/><link name="c"/>
  <joint name="turn" type="continuous">
    <parent link="a"/><child link="b"/><axis xyz="0 0 1"/>
  </joint>
  <joint name="arm" type="fixed">
    <parent link="b"/><child link="c"/><origin xyz="${2 * $(arg reach)} 0 0"/>
  </joint>
</robot>"""


def xacro_cell(path, text=XACRO, **keys):
    path.write_text(text)
    mechanism = {"type": "urdf", "file": str(path), "base": "a", "tip": "c", **keys}
    return cells.cell("awkward", mechanism=mechanism)


def test_xacro_is_expanded_with_its_arguments(tmp_path):
    cell = xacro_cell(tmp_path / "r.urdf.xacro", xacro_args={"reach": 0.25})
    assert_allclose(Model.exact(cell).poses([[np.pi / 2]])[0, :3, 3], [0, 0.5, 0], atol=1e-15)


def test_xacro_runs_only_for_a_file_named_so(tmp_path):
    with pytest.raises(UrdfError, match=r"End its name in \.xacro"):
        xacro_cell(tmp_path / "r.urdf")


def test_a_broken_xacro_names_the_cause(tmp_path):
    with pytest.raises(UrdfError, match="unheard_of"):
        xacro_cell(tmp_path / "r.xacro", XACRO.replace("2 *", "unheard_of *"))


def test_xacro_reads_parameters_yaml(tmp_path):
    cell = cells.cell("stewart", joint_terms=["gain"])
    calibration = calibrate(cell, SimulatedCell(cell).samples(30))
    save_calibration(tmp_path, calibration)
    (tmp_path / "use.xacro").write_text(
        """<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
        <xacro:property name="p" value="${xacro.load_yaml('parameters.yaml')}"/>
        <n v="${p.joint_terms.leg_2.gain + 0} ${p.geometry.leg_1.base.y + 0} ${p.tool.xyz[2] + 0}"/>
        </robot>"""
    )
    [found] = xacro.process_file(str(tmp_path / "use.xacro")).getElementsByTagName("n")
    expected = [calibration.model.by_name[n] for n in ("leg_2.gain", "leg_1.base.y", "tool.z")]
    assert [float(word) for word in found.getAttribute("v").split()] == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</robot>", "", "not well-formed XML.*line"),
        ('xyz="0 0.1 0.35"', 'xyz="0, 0.1, 0.35"', "'elbow' has <origin xyz="),
        ('xyz="0 0.1 0.35"', 'xyz="0 nan 0.35"', "3 finite number"),
        ('<axis xyz="0 2 0"/>', '<axis xyz="0 0 0"/>', "'elbow' has the axis 0 0 0"),
        ('mimic joint="elbow"', 'mimic joint="elbo"', "mimics 'elbo'.*'elbow'"),
        ('mimic joint="elbow"', 'mimic joint="follower"', "mimics itself"),
        ('type="continuous"', 'type="floating"', "floating joint 'shoulder'"),
        ('type="continuous"', 'type="continous"', "Did you mean 'continuous'"),
        ('<child link="camera"/>', '<child link="hand"/>', "child of both"),
        ('<child link="camera"/>', '<child link="kamera"/>', "no link 'kamera'"),
        ('<child link="camera"/>', "", "lacks <child"),
        ('<parent link="world"/>', '<parent link="hand"/>', "closes a loop"),
        ('name="camera_joint"', 'name="spacer"', "two joints named 'spacer'"),
        ("<robot ", '<!DOCTYPE r [<!ENTITY e SYSTEM "other.txt">]><robot ', "entity 'e'"),
    ],
)
def test_a_malformed_urdf_is_named(tmp_path, old, new, message):
    with pytest.raises(UrdfError, match=message):
        edited(tmp_path, old, new)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tip": "flang"}, "no link 'flang'. Did you mean 'flange'"),
        ({"base": "hand"}, "No joint moves"),
    ],
)
def test_a_wrong_chain_is_named(keys, message):
    with pytest.raises(UrdfError, match=message):
        cells.cell("awkward", mechanism={**cells.AWKWARD, **keys})
