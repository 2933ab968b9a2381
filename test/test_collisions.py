"""Plans among obstacles, checked in far finer steps by Pinocchio."""

from itertools import combinations

import cells
import numpy as np
import pytest
from scenarios.common import shipped
from scenarios.obstacles import OBSTACLES, clad_arm

from calib_ros import CalibError, Model, cell_from_dict, plan_poses
from calib_ros.planning import collisions as checking
from calib_ros.planning.clear_tours import with_way_in
from calib_ros.planning.collisions import Collisions
from calib_ros.planning.obstacles import Obstacles

REASON = "Pinocchio and Coal have no wheels for this NumPy"


def finely(poses, step=0.004):
    counts = np.ceil(np.abs(np.diff(poses, axis=0)).max(axis=1) / step).astype(int) + 1
    return np.vstack([np.linspace(*poses[i : i + 2], count) for i, count in enumerate(counts)])


def pinocchios_collisions(cell, folder, joints):
    pin, coal = (pytest.importorskip(name, reason=REASON) for name in ("pinocchio", "coal"))
    urdf = str(folder / "arm" / "arm.urdf")
    model = pin.buildModelFromUrdf(urdf)
    shapes = pin.buildGeomFromUrdf(model, urdf, pin.COLLISION, package_dirs=[str(folder)])
    own = shapes.ngeoms
    for box in Obstacles.of(cell).boxes:
        place = pin.SE3(box.base_from_box)
        shapes.addGeometryObject(pin.GeometryObject(box.name, 0, 0, place, coal.Box(*box.size)))
    carriers = [each.parentJoint for each in shapes.geometryObjects]
    for first, second in combinations(range(shapes.ngeoms), 2):
        if abs(carriers[first] - carriers[second]) > (second < own):
            shapes.addCollisionPair(pin.CollisionPair(first, second))
    data, state = model.createData(), shapes.createData()
    return sum(pin.computeCollisions(model, data, shapes, state, q, True) for q in joints)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_plan_among_obstacles_collides_nowhere(tmp_path, seed):
    pytest.importorskip("coal", reason=REASON)
    cell = clad_arm(tmp_path)
    plan = plan_poses(cell, count=20, seed=seed)
    assert "shapes keep clear of each other and of the floor" in plan.notes[-1]
    assert "Not checked" not in plan.notes[-1]
    assert pinocchios_collisions(cell, tmp_path, finely(plan.poses.joints)) == 0
    careless = plan_poses(cells.cell("ur5"), count=20, seed=seed).poses.joints
    assert pinocchios_collisions(cell, tmp_path, careless) > 3


def test_without_the_library_the_joints_keep_clear_and_the_rest_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr(checking, "collision_library", lambda: None)
    cell = clad_arm(tmp_path)
    plan = plan_poses(cell, count=20)
    assert "self-collisions are not checked" in plan.notes[-1] and "Coal" in plan.notes[-1]
    model = Model.exact(cell)
    bones = cell.robot.mechanism.skeleton(
        model.values[cell.robot.geometry], finely(plan.poses.joints, 0.01)
    )
    points = np.linspace(bones[:, 2:, 0], bones[:, 2:, 1], 30)
    assert all(box.distances(points).min() > 0 for box in Obstacles.of(cell).boxes)


def test_a_mesh_that_is_missing_is_named(tmp_path):
    pytest.importorskip("coal", reason=REASON)
    cell = clad_arm(tmp_path)
    (tmp_path / "arm" / "tool.stl").unlink()
    assert (
        "Not checked: 'flange' (package://arm/tool.stl is unreadable)" in Collisions(cell).coverage
    )


@pytest.mark.parametrize("name", ["stewart", "rotary_delta", "notash_linkage"])
def test_any_mechanism_keeps_its_tool_out_of_a_box(name):
    model = Model.exact(cells.cell(name))
    tools = (np.linalg.inv(model.world_from_base) @ model.poses(model.workspace(200)))[:, :3, 3]
    edge = float(np.quantile(tools[:, 0], 0.8))
    box = {
        "size": [1, 1, 0.01 + float(np.ptp(tools[:, 2]))],
        "xyz": [edge + 0.5, 0, float(tools[:, 2].mean())],
    }
    cell = cells.cell(name, obstacles={"boxes": [box], "clearance": 0.005})
    joints = model.workspace(200).joints
    is_clear = Collisions(cell).of_moves(joints, joints) == ""
    is_inside = Obstacles.of(cell).boxes[0].distances(tools) < 0
    assert is_inside.sum() > 10 and not (is_clear & is_inside).any()


def test_a_tour_is_refused_for_a_blocked_move_and_joined_further_on_if_need_be():
    pillar = {**OBSTACLES["boxes"][0], "xyz": [-0.6, 0, 1]}
    collisions = Collisions(cells.cell("ur5", obstacles={"floor": 0, "boxes": [pillar]}))
    left, right = (np.array([[turn, -0.6, 0.3, 0, 1, 0]]) for turn in (-0.8, 0.8))
    up_left, up_right = (np.array([[turn, -1.57, 0, 0, 1, 0]]) for turn in (-0.8, 0.8))
    with pytest.raises(CalibError, match=r"row 1 .* against the box 'pillar'"):
        with_way_in([left, right], up_left[0], collisions)
    with pytest.raises(CalibError, match=r"stands too near .* the floor"):
        with_way_in([left], np.array([0, 0.5, 0, 0, 0, 0]), collisions)
    way_in = with_way_in([left, up_left, up_right], right[0], collisions)[0]
    path = np.vstack([right, way_in])
    assert len(way_in) > 1 and (way_in[-1] == left).all()
    assert not any(collisions.of_moves(path[:-1], path[1:]))


@pytest.mark.parametrize(
    ("obstacles", "words"),
    [
        ({"flor": 0}, "Did you mean 'floor'"),
        ({"boxes": [{"size": [1, 0, 1], "xyz": [0, 0, 0]}]}, "above zero"),
        ({"clearance": 0}, "0.001 m or more"),
        ({"ignore": ["link1"]}, "Did you mean 'link_1'"),
        ({"floor": 2}, "check `obstacles`"),
    ],
)
def test_bad_obstacles_are_named(obstacles, words):
    with pytest.raises(CalibError, match=words):
        plan_poses(cells.cell("ur5", obstacles=obstacles), count=5)


@pytest.mark.parametrize("name", ["five_bar", "rotary_delta"])
def test_a_closed_chains_shapes_follow_its_passive_joints(tmp_path, name):
    pytest.importorskip("coal", reason=REASON)
    plain = cells.cell(name)
    model, tip = Model.exact(plain), plain.robot.mechanism.tip_link
    joints = model.workspace(100).joints
    tips = plain.robot.tip_poses(model.values, model.rows(joints))[:, :3, 3]
    ball = '<collision><geometry><sphere radius="0.03"/></geometry></collision>'
    text = model.urdf().replace(f'<link name="{tip}"/>', f'<link name="{tip}">{ball}</link>')
    (tmp_path / "robot.urdf").write_text(text)
    box = {"size": [0.01] * 3, "xyz": (tips[0] - [0, 0, 0.025]).tolist()}
    document = cells.document(name, obstacles={"boxes": [box], "clearance": 0.001})
    document["mechanism"]["file"] = str(tmp_path / "robot.urdf")
    cell = cell_from_dict(document)
    found = Collisions(cell).of_moves(joints, joints)
    touches = Obstacles.of(cell).boxes[0].distances(tips) < 0.03
    assert touches[0] and all(found[touches]) and not all(found)


def test_a_wanted_accuracy_leaves_out_what_no_move_reaches():
    # Above a floor, the shoulder's range of a whole turn falls into two parts.
    cell = shipped("ur5", mechanism={"joint_terms": ["harmonics"]}, obstacles={"floor": 0})
    plan = plan_poses(cell, accuracy=5e-5)
    assert plan.predicted <= 5e-5 and len(plan.poses) < 100
    assert any("to which no clear move leads" in note for note in plan.notes)
