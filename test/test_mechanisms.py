import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros import Model, cell_from_dict
from calib_ros.errors import CellError, UnreachableError
from calib_ros.geometry import transforms


def leg_joints(mechanism, poses):
    """Inverse kinematics, written apart from the product's."""
    points = np.einsum("nij,lj->nli", poses[:, :3, :3], mechanism["platform_points"])
    lengths = np.linalg.norm(points + poses[:, None, :3, 3] - mechanism["base_points"], axis=2)
    return (lengths - mechanism["leg_lengths"]) / mechanism.get("joint_scale", 1.0)


@pytest.mark.parametrize("name", ["stewart", "jugglebot"])
def test_stewart_finds_the_pose_that_gave_the_legs(name):
    mechanism = cells.document(name)["mechanism"]
    home = transforms.from_parts(np.eye(3), np.array(mechanism["home"]))
    moves = np.random.default_rng(0).uniform(-1, 1, (500, 6)) * ([0.15] * 3 + [0.4] * 3)
    poses = transforms.displaced(home, moves)
    assert_allclose(
        Model.exact(cells.cell(name)).poses(leg_joints(mechanism, poses)), poses, atol=1e-11
    )


def test_stewart_never_returns_a_pose_that_does_not_fit_the_legs():
    mechanism, cell = cells.document("stewart")["mechanism"], cells.cell("stewart")
    model = Model.exact(cell)
    joints = np.random.default_rng(1).uniform(-0.4, 0.4, (300, 6))
    poses = cell.robot.tool_poses(model.values, model.rows(joints))
    reached = np.isfinite(poses[:, 0, 0])
    assert 10 < reached.sum() < 290
    assert_allclose(leg_joints(mechanism, poses[reached]), joints[reached], atol=1e-11)
    # Each is on home's assembly: the way there has no jump.
    for target in joints[reached]:
        way = model.poses(np.linspace(0, 1, 200)[:, None] * target)
        assert np.abs(np.diff(way, axis=0)).max() < 0.15


@pytest.mark.parametrize("legs", [[2, 0, 0, 0, 0, 0], [-2] * 6, [1e200] * 6])
def test_an_unreachable_pose_is_named_by_its_row(legs):
    with pytest.raises(UnreachableError, match=r"row 1 "):
        Model.exact(cells.cell("stewart")).predict(np.array([[0] * 6, legs]))


def test_home_picks_the_assembly():
    document = cells.document("stewart")
    document["mechanism"]["home"] = [0, 0, -0.4]
    [pose] = Model.exact(cell_from_dict(document)).poses(np.zeros((1, 6)))
    assert pose[2, 3] == pytest.approx(-0.5, abs=1e-5)


def test_a_singular_home_is_refused():
    document = cells.document("stewart")
    document["mechanism"]["home"] = [0, 0, 0]
    with pytest.raises(CellError, match="singular"):
        cell_from_dict(document)


def test_cartesian_is_a_shift_and_then_turns_about_x_y_z():
    joints = np.random.default_rng(2).normal(size=(20, 6))
    poses = Model.exact(cells.cell("cartesian")).poses(joints)
    assert_allclose(poses[:, :3, 3], joints[:, :3], atol=1e-15)
    assert_allclose(
        poses[:, :3, :3], Rotation.from_euler("XYZ", joints[:, 3:]).as_matrix(), atol=1e-14
    )


def test_a_mimic_joint_needs_no_column():
    assert cells.cell("awkward").joint_names == ("rail", "shoulder", "elbow", "wrist")
