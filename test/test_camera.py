"""The measurement `camera`, against simulated truth and pixels that OpenCV projects."""

import json
from dataclasses import replace

import cells
import numpy as np
import pytest
import real_data
from numpy.testing import assert_allclose
from scenarios import cameras, recordings

from calib_ros import (
    CalibError,
    Imperfections,
    Model,
    SimulatedCell,
    calibrate,
    fit,
    load_calibration,
    load_cell,
    load_samples,
    plan_poses,
    save_samples,
    validate,
)
from calib_ros.analysis.drift import DriftMonitor
from calib_ros.basics.samples import named
from calib_ros.formats.camera_info import load_lens
from calib_ros.formats.cell_file import build_cell
from calib_ros.robot.robot import TOOL
from calib_ros.simulation.live_robot import LiveRobot
from calib_ros.urdf.overlay import Overlay
from calib_ros.urdf.tree import Tree


def simulated(robot="ur5", observer="tool", seed=1, others=(), **keys):
    cell = cells.cell(robot, measurements=[cameras.camera(observer, **keys), *others])
    return SimulatedCell(cell, seed=seed)


def with_pixels(made, samples, pixels):
    return samples.with_columns(
        named(made.cell.cameras[0].columns, pixels.reshape(len(samples), -1))
    )


def pixels_of(made, samples):
    return made.cell.cameras[0].pixels(samples, np.arange(len(samples)))


def is_honest(model, made, most):
    new = made.samples(30)
    prediction = model.predict(new)
    true = cells.rms((prediction.world_from_tool - made.truth.poses(new))[:, :3, 3])
    return true < min(2.5 * cells.rms(prediction.sigma_position[:, None]), most)


@pytest.mark.parametrize(
    ("robot", "observer"),
    [
        ("ur5", "tool"),
        ("ur5", "world"),
        ("stewart", "world"),
        ("cartesian", "tool"),
        ("five_bar", "world"),
    ],
)
def test_any_mechanism_with_points_missing_and_astray(robot, observer):
    made, generator = simulated(robot, observer), np.random.default_rng(0)
    samples = made.samples(30)
    pixels = pixels_of(made, samples)
    pixels[generator.uniform(size=pixels.shape[:2]) < 0.3] = np.nan
    pixels[generator.uniform(size=pixels.shape[:2]) < 0.02] += 40
    pixels[3], pixels[4, 2:], pixels[7] = np.nan, np.nan, pixels[8]
    calibration = calibrate(made.cell, with_pixels(made, samples, pixels))
    assert calibration.verdict.fit_to_apply, calibration.verdict
    assert [outlier.row for outlier in calibration.fit.outliers] == [7]
    assert "The target is not seen in row 3 (counted from 0)." in calibration.verdict.warnings
    seen = validate(calibration.model, made.samples(20))[1]
    assert seen.unit == "px" and seen.rms < 0.32


@pytest.mark.parametrize("observer", ["tool", "world"])
@pytest.mark.parametrize("corners", [[7, 5], [5, 5]])
def test_the_flips_of_a_symmetric_board_are_resolved(observer, corners):
    made = simulated(observer=observer, target={**cameras.BOARD, "corners": corners})
    orders, generator = made.cell.cameras[0].target.symmetries[1], np.random.default_rng(0)

    def flipped(samples):
        ways = generator.integers(len(orders), size=len(samples)) * (
            np.arange(len(samples)) % 3 > 0
        )
        pixels = np.take_along_axis(pixels_of(made, samples), orders[ways][..., None], axis=1)
        return with_pixels(made, samples, pixels)

    calibration = calibrate(made.cell, flipped(made.samples(40)))
    assert calibration.verdict.fit_to_apply and not calibration.fit.outliers
    assert is_honest(calibration.model, made, 2e-3)
    assert validate(calibration.model, flipped(made.samples(6)))[1].rms < 0.35


@pytest.mark.parametrize(
    "other", [{"type": "position"}, {"type": "fixed_point"}, cameras.camera("world", name="second")]
)
def test_beside_another_measurement_it_has_frames_of_its_own(other):
    made = simulated(others=[other])
    calibration = calibrate(made.cell, made.samples(30))
    assert calibration.verdict.fit_to_apply and is_honest(calibration.model, made, 2e-3)
    assert all(
        e.rms < 0.35 for e in validate(calibration.model, made.samples(25)) if e.unit == "px"
    )


def test_the_robots_play_is_told_from_the_pixels_noise():
    true, stated, calibration = cameras.true_and_stated("ur5", "world", 0, Imperfections(play=1e-3))
    assert calibration.verdict.fit_to_apply and calibration.diagnosis is None
    assert calibration.fit.noise["camera.image"] == pytest.approx(0.2, rel=0.1)
    assert 0.7 < true / stated < 1.4


@pytest.mark.parametrize("mistake", cameras.MISTAKES)
def test_wrong_intrinsics_and_sizes_are_named_and_their_fix_works(mistake):
    calibration, _ = cameras.with_mistake("ur5", "tool", 0, mistake)
    assert not calibration.verdict.fit_to_apply and cameras.is_named(calibration, mistake)
    cell, fix = calibration.model.cell, calibration.diagnosis.mistakes[0].fix
    fixed = build_cell({**cell.document, **fix}, lambda name, _: cell.urdf_files[name])
    again = calibrate(fixed, calibration.samples)
    assert again.verdict.fit_to_apply and is_honest(again.model, simulated(seed=0), 3e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"observer": "world"}, "`observer: tool`"),
        ({"target": {**cameras.BOARD, "square": 30}}, "sizes are in millimetres"),
        ({"target": {**cameras.BOARD, "square": 0.04}}, "0.75"),
    ],
)
def test_gross_mistakes_of_a_camera_are_named(keys, words):
    wrong = cells.cell("ur5", measurements=[{**cameras.camera(), **keys}])
    try:
        [refusal] = calibrate(wrong, simulated().samples(25)).verdict.refusals
    except CalibError as error:
        refusal = str(error)
    assert words in refusal


def test_a_reversed_joint_is_not_taken_for_flips():
    made = simulated()
    samples = made.samples(25)
    wrong = replace(samples, joints=samples.joints * [1, 1, 1, 1, 1, -1])
    assert "joint_6 counts the other way" in calibrate(made.cell, wrong).verdict.refusals[0]


def test_identified_intrinsics_are_written_as_camera_info(cli, tmp_path):
    lens = {**cameras.INTRINSICS, "distortion_model": "equidistant", "width": 1280, "height": 960}
    lens["distortion"] = [0.02, -0.01, 0, 0]
    made = simulated("cartesian", intrinsics=lens, identify=["intrinsics"])
    save_samples(tmp_path / "samples.csv", made.samples(40))
    cell = real_data.write_cell(tmp_path / "cell.yaml", dict(made.cell.document))
    assert cli("calibrate", cell, tmp_path / "samples.csv", "--out", tmp_path)[0] == 0
    found = load_lens(tmp_path / "camera_info.yaml")
    true, model = made.cell.cameras[0].fitted(made.true_values)[0], load_calibration(tmp_path).model
    assert (found.model, found.size) == ("equidistant", (1280, 960))
    assert (np.abs(found.values - true.values) < 4 * model.sigmas[-9:-1]).all()
    assert "Residuals in the image of" in (tmp_path / "report.html").read_text()

    document = cells.document(
        "cartesian", measurements=[cameras.camera(intrinsics="camera_info.yaml")]
    )
    [camera] = load_cell(real_data.write_cell(cell, document)).cameras
    assert (camera.lens.values == found.values).all()


def test_a_rule_gives_one_intrinsic_a_prior():
    entry = cameras.camera(identify=["fx", "k1"])
    cell = cells.cell(
        "ur5", measurements=[entry], parameters={"camera.fx": {"sigma": 2}, "*": {"sigma": 1}}
    )
    own = cell.parameters(cell.cameras[0].parameters)[len(cell.robot.parameters) :]
    assert {p.name: p.sigma for p in own if p.free} == {"camera.fx": 2, "camera.k1": 0.15}


@pytest.mark.parametrize(
    ("base", "tip", "keys"),
    [
        ("camera_optical_frame", "flange", {"observer": "world"}),
        ("holder", "camera_optical_frame", {}),
        ("holder", "nod_link", {"frame": "camera_optical_frame"}),
    ],
)
def test_a_camera_in_the_urdf_is_moved_by_its_mount(base, tip, keys):
    made = SimulatedCell(cells.two_branches(base, tip, measurements=[cameras.camera(**keys)]))
    model, new = fit(made.cell, made.samples(40)).model, made.samples(5)
    before, after = (Tree.from_text(each.urdf()) for each in (Model.exact(made.cell), model))
    moved = [
        n for n, joint in after.joints.items() if (joint.origin != before.joints[n].origin).any()
    ]
    assert set(moved) == {*made.cell.joint_names, "camera_mount"}

    # Between the optical frame and the target's link, the URDF alone gives the whole pose.
    ends = (base, tip if "optical" in base else "camera_optical_frame")
    mechanism = {"type": "urdf", "file": "", "base": ends[0], "tip": ends[1]}
    document = {"mechanism": {**mechanism, "file": "new"}, "measurements": [{"type": "pose"}]}
    poses = Model.exact(build_cell(document, lambda *_: model.urdf())).poses(new)
    whole = poses @ model.tip_from_tool if "optical" in base else model.world_from_base @ poses
    assert_allclose(whole, model.poses(new), atol=1e-12)


def test_a_camera_that_the_urdf_lacks_is_added_and_laid_over_a_changed_one():
    made = simulated()
    model, drawn = fit(made.cell, made.samples(20)).model, Model.exact(made.cell).urdf()
    overlay = Overlay(drawn, model.urdf(), "base_link", "flange")
    changed = drawn.replace("</robot>", "<!-- gripper --></robot>")
    for text in (model.urdf(), laid := overlay.laid_over(changed), overlay.laid_over(laid)):
        offset = Tree.from_text(text).rigid_offset("flange", "calibrated_camera")
        assert_allclose(offset, model.tip_from_tool, atol=1e-12)


def test_a_plan_keeps_the_target_in_view():
    made = simulated()
    with pytest.raises(CalibError, match="--add-to"):
        plan_poses(made.cell, count=10)
    poses = made.truth.poses(plan_poses(made.cell, count=10, samples=made.samples(6)).poses)
    assert np.isfinite(list(made.cell.cameras[0].read(poses, made).values())).all()


def test_the_monitor_sees_a_camera_that_was_bumped():
    made = simulated()
    monitor = DriftMonitor(fit(made.cell, made.samples(40)))
    steady = made.samples(20)
    assert not any(monitor.add(steady[[row]]).has_drifted for row in range(20))
    made.truth.values[TOOL.start + 3] += 0.003
    bumped = made.samples(20)
    assert [monitor.add(bumped[[row]]) for row in range(20)][-1].cause == "tool"


def test_images_named_in_a_table(cli, tmp_path):
    cv2 = pytest.importorskip("cv2", reason="OpenCV is optional")
    cell = cells.CELLS / "eye_to_hand.yaml"
    made = SimulatedCell(load_cell(cell))
    robot = LiveRobot(made, stations=16, latency=0.0)
    names = np.array([f"{row}.png" for row in range(16)])
    for name, pose in zip(names, made.truth.poses(robot.stations), strict=True):
        cv2.imwrite(str(tmp_path / name), robot.image(made.cell.cameras[0], pose))
    table = tmp_path / "samples.csv"
    save_samples(table, replace(robot.stations, columns={}, labels={"image": names}))
    assert cli("calibrate", cell, table, "--out", tmp_path)[0] == 0
    assert is_honest(load_calibration(tmp_path).model, made, 2e-4)
    assert json.loads(cli("validate", tmp_path, table, "--json")[1])["errors"][1]["rms"] < 0.1

    cv2.imwrite(str(tmp_path / "3.png"), np.zeros((30, 40), np.uint8))
    assert "40 x 30 pixels, but the intrinsics are for 800 x 600" in cli("extract", cell, table)[2]
    (tmp_path / "2.png").write_text("")
    assert "line 4 names" in cli("extract", cell, table)[2]
    assert cli("target", cell, "--out", tmp_path / "board.pdf")[1].count("252.00 x 180.00 mm")


@pytest.mark.parametrize("topic", ["image_raw", "image_raw/compressed"])
def test_images_and_their_camera_info_from_a_bag(topic, tmp_path):
    pytest.importorskip("cv2", reason="OpenCV is optional")
    made = SimulatedCell(cells.cell("eye_in_hand"))
    robot, [camera] = LiveRobot(made, stations=3, latency=0.0), made.cell.cameras
    bag = recordings.record_images(
        tmp_path / "bag", robot, robot.stations.joints, is_compressed="/" in topic
    )
    entry = {**made.cell.entry_of("camera"), "intrinsics": None}
    cell = cells.cell(
        "eye_in_hand", measurements=[entry], capture={"image_topic": f"camera/{topic}"}
    )
    samples = load_samples(bag, cell)
    assert_allclose(samples.joints, robot.stations.joints, atol=1e-9)
    assert validate(made.truth, samples)[1].rms < 0.1
    [learnt] = cell.completed_by(samples).cameras
    assert (learnt.frame, learnt.lens.as_section()) == ("optical", camera.lens.as_section())
