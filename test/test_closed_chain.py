import cells
import numpy as np
import pytest
from independent import pinocchio, pinocchio_poses
from numpy.testing import assert_allclose
from scenarios import chains
from scenarios.common import aligned_error, points

from calib_ros import Model, SimulatedCell, calibrate, cell_from_dict, fit
from calib_ros.basics.errors import CellError, UnreachableError


def changed(name, **keys):
    return cells.cell(name, mechanism={**cells.document(name)["mechanism"], **keys})


def tree_values(model, joints):
    """Every solved joint of the URDF by name, for Pinocchio. Idle ones stay at zero."""
    mechanism = model.cell.robot.mechanism
    inner = model.cell.robot.inner_joints(model.robot_values, model.rows(joints))[0]
    return mechanism.joints.names + mechanism.inner_joints.names, np.hstack([joints, inner])


@pytest.mark.parametrize("name", ["stewart", "3rps"])
def test_a_urdf_with_loops_is_the_dedicated_mechanism(name, tmp_path, record_property):
    dedicated, general = map(Model.exact, chains.pair(name, tmp_path))
    joints = dedicated.workspace(200)
    record_property(
        "largest difference", np.abs(general.poses(joints) - dedicated.poses(joints)).max()
    )
    assert_allclose(general.poses(joints), dedicated.poses(joints), atol=1e-9, rtol=0)
    assert chains.against_dedicated(name, tmp_path, 3)[0] < 1.2


@pytest.mark.parametrize("name", ["five_bar", "rotary_delta"])
def test_ready_cells_are_as_good_as_they_say(name):
    assert chains.true_over_predicted(cells.cell(name), 6) < 1.3


def test_the_corrected_urdf_closes_its_loops_and_gives_the_fitted_poses():
    simulated = SimulatedCell(cells.cell("three_rps"))
    model, joints = fit(simulated.cell, simulated.samples(40)).model, simulated.random_joints(5)
    names, values = tree_values(model, joints)

    def pose(link):
        return pinocchio_poses(model.urdf(), "base_link", link, names, values)

    assert_allclose(
        model.world_from_base @ pose("platform_link") @ model.tip_from_tool,
        model.poses(joints),
        atol=1e-9,
    )
    for leg in "23":
        assert_allclose(
            pose(f"leg_{leg}_link")[:, :3, 3], pose(f"seat_{leg}_link")[:, :3, 3], atol=1e-9
        )


@pytest.mark.parametrize(("elbows", "side"), [((-1.2, 1.2), 1), ((-2.6, 2.6), -1)])
def test_it_stays_on_the_branch_of_home(elbows, side):
    home = {
        "left_motor": 0.5,
        "right_motor": -0.5,
        "left_elbow": elbows[0],
        "right_elbow": elbows[1],
    }
    model = Model.exact(changed("five_bar", home=home))
    joints = model.workspace(100).joints
    left, right = (
        np.column_stack([x - 0.25 * np.sin(q), 0.25 * np.cos(q)])
        for x, q in zip((-0.1, 0.1), joints.T, strict=True)
    )
    across = right - left
    spacing = np.linalg.norm(across, axis=1, keepdims=True)
    apex = (left + right) / 2 + side * np.sqrt(0.35**2 - spacing**2 / 4) * across[:, ::-1] * [
        -1,
        1,
    ] / spacing
    assert_allclose(points(model, joints)[:, :2], apex, atol=1e-10)


def test_unreachable_and_singular_poses_are_reported():
    stretched = np.pi / 2  # the rods are in line
    with pytest.raises(UnreachableError, match="rows 1, 2 "):
        Model.exact(changed("five_bar")).poses([[0.5, -0.5], [stretched, -stretched], [2.0, -2.0]])


def test_sensors_on_passive_joints_calibrate_without_a_tracker(tmp_path):
    document = chains.stewart_urdf(tmp_path)
    sensed = [f"foot_leg_{leg}_{axis}" for leg in range(1, 7) for axis in "xy"]
    cell = cell_from_dict({**document, "measurements": [{"type": "sensors", "joints": sensed}]})
    simulated = SimulatedCell(cell, rotation_noise=1e-5)
    model, joints = fit(cell, simulated.samples(60)).model, simulated.random_joints(50)
    before, after = (
        aligned_error(points(each, joints), points(simulated.truth, joints))
        for each in (Model.exact(cell), model)
    )
    assert after < before / 5


def test_sensors_ride_along_with_a_tracker():
    sensors = {"type": "sensors", "joints": ["hinge_1", "hinge_2"]}
    simulated = SimulatedCell(cells.cell("three_rps", measurements=[{"type": "position"}, sensors]))
    calibration = calibrate(simulated.cell, simulated.samples(30))
    assert calibration.fit.equations == 30 * 5 and calibration.verdict.fit_to_apply


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"joints": ["left_motor"]}, "leave the tip free to move"),
        ({"joints": ["left_motr", "right_motor"]}, "Did you mean 'left_motor'"),
        (
            {"loops": [{"frames": ["left_end", "rigt_end"], "joint": "ball"}]},
            "Did you mean 'right_end'",
        ),
        (
            {"loops": [{"frames": ["left_end", "right_end"], "joint": "rigid"}]},
            "does not close near `home`",
        ),
    ],
)
def test_a_chain_that_cannot_work_is_named(keys, message):
    with pytest.raises(CellError, match=message):
        changed("five_bar", **keys)


@pytest.mark.parametrize("name", ["stewart", "3rps"])
def test_a_dedicated_mechanism_updates_the_users_own_urdf(name, tmp_path):
    dedicated, general = chains.pair(name, tmp_path)
    own, names = general.document["mechanism"], dedicated.joint_names
    parts = {"stewart": ("foot_{}_y", "seat_{}"), "3rps": ("hinge_{}", "seat_{}")}[name]
    mapping = {}
    for leg in names:
        key = leg if name == "stewart" else leg[-1]
        upper = "platform" if leg == "leg_1" else parts[1].format(key)
        mapping |= {
            f"{leg}.base": parts[0].format(key),
            f"{leg}.platform": upper,
            f"{leg}.length": leg,
        }
    keys = {"file": str(cells.CELLS / own["file"]), "tip": "platform_link", "urdf_joints": mapping}
    document = {**dedicated.document, "mechanism": {**dedicated.document["mechanism"], **keys}}
    truth = SimulatedCell(
        cell_from_dict({**document, "identify": ["leg_*", "edge_*"][: 1 + (name == "3rps")]})
    ).truth
    (tmp_path / "updated.urdf").write_text(truth.urdf())
    updated = cell_from_dict(
        {**general.document, "mechanism": {**own, "file": str(tmp_path / "updated.urdf")}}
    )
    joints = truth.workspace(50)
    assert np.abs(truth.poses(joints) - Model.exact(general).poses(joints)).max() > 1e-3
    assert_allclose(Model.exact(updated).poses(joints), truth.poses(joints), atol=1e-9)

    mapping["leg_2.base"] = mapping["leg_3.base"]
    with pytest.raises(CellError, match=r"leg_2.base` names a joint that is .* mm from"):
        cell_from_dict(document)


def test_the_load_of_compliance_is_pinocchios_gravity_torque(tmp_path):
    text = (cells.CELLS / "ur5.urdf").read_text()
    for link, mass in (("link_2", 8), ("link_3", 2.5), ("flange", 1)):
        inertia = '<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>'
        inertial = (
            f'<inertial><origin xyz="-0.2 0.01 0.1"/><mass value="{mass}"/>{inertia}</inertial>'
        )
        text = text.replace(f'<link name="{link}"/>', f'<link name="{link}">{inertial}</link>')
    (tmp_path / "heavy.urdf").write_text(text)
    cell = changed("ur5", file=str(tmp_path / "heavy.urdf"), joint_terms=["compliance"])
    poses, model = Model.exact(cell).workspace(5), pinocchio.buildModelFromXML(text)
    holding = [
        pinocchio.computeGeneralizedGravity(model, model.createData(), q).copy()
        for q in poses.joints
    ]
    assert_allclose(cell.robot.joint_terms[0].shapes(poses)[..., 0], -np.array(holding), atol=1e-10)
