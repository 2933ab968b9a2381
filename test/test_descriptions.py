"""URDF, xacro and YAML as vendors and people write them."""

import json
import shutil

import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibError, Model, SimulatedCell, cell_from_dict, load_calibration, load_cell
from calib_ros.formats.yaml_text import parse_yaml

ARM = (cells.CELLS / "ur5.urdf").read_text()
WITH_QUATERNIONS = (
    ARM.replace('name="ur5"', 'name="ur5" version="1.1"')
    .replace('rpy="1.5707963267948966 0 0"', 'quat_xyzw="2 0 0 2"')
    .replace(
        'rpy="-1.5707963267948966 0 0"', 'quat_xyzw="-0.70710678118654757 0 0 0.70710678118654757"'
    )
)
XACRO = '<robot name="$(arg name)" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'


def arm(folder, text):
    (folder / "arm.urdf").write_text(text)
    document = cells.document("ur5")
    document["mechanism"]["file"] = "arm.urdf"
    return cell_from_dict(document, folder)


def test_quaternions_place_the_links_and_a_rewritten_origin_has_one_rotation(tmp_path):
    simulated = SimulatedCell(arm(tmp_path, WITH_QUATERNIONS))
    joints, rewritten = simulated.random_joints(20), simulated.truth.urdf()
    assert_allclose(
        *(Model.exact(c).poses(joints) for c in (simulated.cell, cells.cell("ur5"))), atol=1e-12
    )
    again = Model.exact(arm(tmp_path, rewritten))
    tips = (
        m.cell.robot.tip_poses(m.robot_values, m.rows(joints)) for m in (again, simulated.truth)
    )
    assert_allclose(*tips, atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('version="1.1"', 'version="2.0"', "version '2.0'"),
        (' version="1.1"', "", "version 1.0"),
        ('quat_xyzw="2', 'quat_wxyz="2', "unknown attribute `quat_wxyz`"),
        ('quat_xyzw="2', 'rpy="0 0 0" quat_xyzw="2', "either `rpy` or"),
        ("2 0 0 2", "0 0 0 0", "unit quaternion"),
        ("<axis xyz", "<axis zyx", "unknown attribute `zyx`"),
    ],
)
def test_nothing_that_places_a_link_is_passed_over(tmp_path, old, new, words):
    with pytest.raises(CalibError, match=words):
        arm(tmp_path, WITH_QUATERNIONS.replace(old, new))


def test_a_calibration_that_passed_over_a_quaternion_opens_and_is_no_longer_fit_to_apply(tmp_path):
    stored = cells.FIXTURES / "version_1" / "calibration.json"
    document = json.loads(stored.read_text())
    [(name, text)] = document["urdf_files"].items()
    document["urdf_files"][name] = text.replace(
        '0 0" rpy="0 0 0"', '0 0" quat_xyzw="1 0 0 1" note="x"'
    )
    (tmp_path / "calibration.json").write_text(json.dumps(document))
    old, joints = load_calibration(tmp_path), np.ones((1, 6))
    assert_allclose(old.model.poses(joints), load_calibration(stored).model.poses(joints))
    assert "quat_xyzw" in old.verdict.refusals[0]


def test_numbers_are_decimal():
    assert parse_yaml("[045, -010, 089, 1:30, 1:30.5, 0x10, '045', 00.5]") == [
        *(45, -10, 89, "1:30", "1:30.5", 16, "045", 0.5)
    ]


def package(folder, name, **files):
    folder.mkdir(parents=True)
    (folder / "package.xml").write_text(f"<package><name>{name}</name></package>")
    for stem, text in files.items():
        (folder / f"{stem}.xacro").write_text(text)
    return folder


@pytest.mark.parametrize("place", ["neighbour", "ROS_PACKAGE_PATH", "AMENT_PREFIX_PATH", "key"])
def test_packages_are_found_without_ros(cli, tmp_path, monkeypatch, place):
    body = ARM[ARM.index("<link") : ARM.rindex("</robot>")]
    includes = {"top": "$(find arm)/middle.xacro", "middle": "package://parts/links.xacro"}
    files = {stem: XACRO.format(f'<xacro:include filename="{f}"/>') for stem, f in includes.items()}
    top = package(tmp_path / "a/b/c/d/Some_Repository", "arm", **files) / "top.xacro"
    parts = package(tmp_path / "a/b/c/d/vendor/parts", "parts", links=XACRO.format(body))
    file = tmp_path / "cell.yaml"
    assert "--xacro-arg name=VALUE" in cli("init", "--urdf", top, "--out", file)[2]
    assert cli("init", "--urdf", top, "--xacro-arg", "name=a=b", "--out", file)[0] == 0
    if place != "neighbour":
        shutil.move(parts, tmp_path / "far" / "share" / "parts")
        with pytest.raises(CalibError, match=r"no package 'parts'.*package_path"):
            load_cell(file)
        monkeypatch.setenv(place, str(tmp_path / "far"))
    if place == "key":
        file.write_text(file.read_text().replace("  base:", "  package_path: far\n  base:"))
    assert 'name="a=b"' in Model.exact(load_cell(file)).urdf()
