import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros import Model, SimulatedCell, cell_from_dict
from calib_ros.basics.errors import CellError, UnreachableError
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


ROWS = [
    {"joint": "a", "theta": 0.1, "d": 0.3, "a": 0.2, "alpha": 1.2},
    {"joint": "b", "type": "prismatic", "theta": -0.4, "d": 0.1, "a": 0.05, "alpha": 0.3},
    {"follows": "a", "multiplier": -2, "a": 0.4},
]


def dh_cell(convention, rows=ROWS, **keys):
    return cells.cell(
        "ur5", mechanism={"type": "dh", "rows": rows, "convention": convention, **keys}
    )


@pytest.mark.parametrize("convention", ["classic", "modified", "hayati"])
def test_dh_rows_are_the_textbook_matrices(convention):
    def turn(axis, angle):
        return transforms.from_parts(Rotation.from_euler(axis, angle).as_matrix(), np.zeros(3))

    def shift(*xyz):
        return transforms.from_parts(np.eye(3), np.array(xyz))

    beta, expected = 0.2 * (convention == "hayati"), np.eye(4)
    for theta, d, a, alpha in [(0.8, 0.3, 0.2, 1.2), (-0.4, 0.35, 0.05, 0.3), (-1.6, 0, 0.4, 0)]:
        screws = [
            turn("z", theta) @ shift(0, 0, d),
            shift(a, 0, 0) @ turn("x", alpha) @ turn("y", beta),
        ]
        expected = expected @ np.matmul(*(screws[::-1] if convention == "modified" else screws))
    cell = dh_cell(convention, [{**row, "beta": beta} if beta else row for row in ROWS])
    assert_allclose(Model.exact(cell).poses([[0.7, 0.25]])[0], expected, atol=1e-14)


def test_encoder_counts_become_angles_and_lengths():
    encoders = {
        "a": {"resolution": 500, "quadrature": 4, "gear_ratio": -10},
        "b": {"resolution": 100, "lead": 0.005},
    }
    counted = Model.exact(dh_cell("classic", encoders=encoders)).poses([[5000, 2000]])
    assert_allclose(counted, Model.exact(dh_cell("classic")).poses([[-np.pi / 2, 0.1]]), atol=1e-14)


def test_three_rps_forward_and_inverse():
    cell = cells.cell("elatta_3rps")
    mechanism, values = cell.robot.mechanism, SimulatedCell(cell).truth.values[cell.robot.geometry]
    normals = np.array([[0, 0, 1], [np.sin(0.35), 0, np.cos(0.35)]])
    poses = mechanism.poses(values, mechanism.joints_at_tilt(values, np.array([0.8, 0.9]), normals))
    assert_allclose(poses[:, :3, 2], normals, atol=1e-9)
    assert_allclose(poses[:, 2, 3], [0.8, 0.9], atol=1e-9)
    drawn = Model.exact(cell).values[cell.robot.geometry]
    level = mechanism.joints_at_tilt(drawn, np.array([0.771, 0.971]), normals[[0, 0]])
    assert_allclose(level[:, 0], [0.773331, 0.972852], atol=1e-6)
    assert np.isnan(mechanism.poses(drawn, np.array([[0.8, 0.8, 1.5], [0.01] * 3]))[:, 0, 0]).all()
