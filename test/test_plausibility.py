"""A result claims no more than its samples compel, and a good one is not refused."""

import cells
import numpy as np
import pytest
from scenarios import mistakes
from scenarios.common import aligned_error, points
from scenarios.use import measured_at
from scipy.spatial.transform import Rotation

from calib_ros import (
    CalibError,
    Model,
    Samples,
    SimulatedCell,
    calibrate,
    cell_from_dict,
    load_calibration,
    pivot,
    save_calibration,
    summary,
)
from calib_ros.formats import templates
from calib_ros.formats.cell_file import build_cell
from calib_ros.geometry import transforms


@pytest.mark.parametrize("seed", range(3))
def test_a_wires_own_errors_do_not_turn_the_flange(seed):
    cell = cells.cell("ur5", measurements="distance")
    simulated, generator = (
        SimulatedCell(cell, seed=seed, error_scale=0.5),
        np.random.default_rng(seed),
    )
    reach = np.array([0.7, 0.4, 0.4, 0.05, 0.05, 1.5])
    joints = np.array([0, -1.2, 1.4, -1.5, -1.5, 0]) + reach * generator.uniform(-1, 1, (300, 6))
    places = points(simulated.truth, joints)
    lengths = np.linalg.norm(places - [0.1, 0.5, -0.2], axis=1)
    lengths += 3e-3 * np.sin(places @ generator.normal(0, 7, 3)) + generator.normal(0, 3e-4, 300)
    result = calibrate(cell, Samples(cell.joint_names, joints, {"reading": lengths}))
    turns = transforms.difference(result.model.poses(joints), Model.exact(cell).poses(joints))[
        :, 3:
    ]
    assert np.degrees(cells.rms(turns)) < 2 or not result.verdict.fit_to_apply


def test_large_errors_that_the_samples_compel_are_kept():
    simulated = SimulatedCell(cells.cell("ur5", measurements="pose"), error_scale=10)
    simulated.truth.values[12 + 12 + 5] += 0.3
    result = calibrate(simulated.cell, simulated.samples(40))
    assert result.verdict.fit_to_apply and cells.true_error(result.model, simulated) < 1e-4


def test_another_robots_samples_are_refused():
    samples = SimulatedCell(cells.cell("ur5"), error_scale=150).samples(60)
    assert "not plausible" in calibrate(cells.cell("ur5"), samples).verdict.refusals[0]


def test_a_scaras_tool_height_stays_nominal_and_is_said_to_be_unseen():
    simulated = SimulatedCell(mistakes.cell_of("scara", "pose"))
    result = calibrate(simulated.cell, simulated.samples(40))
    assert result.verdict.fit_to_apply and "cannot see tool.z" in result.verdict.warnings[0]
    assert result.model.by_name["tool.z"] == 0 and result.model.sigmas[8] > 0.03
    assert (
        cells.true_error(result.model, simulated)
        < 2 * result.uncertainty.workspace_parameters
        < 1e-4
    )


def test_bed_probes_do_not_give_a_deltas_size():
    cell = cells.cell("linear_delta", measurements=[{"type": "plane", "normal": [0, 0, 1]}])
    simulated = SimulatedCell(cell, position_noise=1e-5, error_scale=0.3)
    simulated.truth.values[[p.name.startswith("arm_") and p.free for p in cell.parameters()]] -= (
        2e-3
    )
    result, joints = calibrate(cell, simulated.samples(15)), simulated.random_joints(100)
    assert "size is not known" in result.verdict.warnings[0]
    error = aligned_error(points(result.model, joints), points(simulated.truth, joints))
    assert error < 1.5 * result.uncertainty.workspace_relative


@pytest.mark.parametrize("seed", range(6))
def test_a_good_robot_under_a_noisy_camera_has_little_to_correct(seed):
    cell = cells.cell("ur5", measurements="pose")
    noise = {"position_noise": 5e-4, "rotation_noise": 2e-3}
    result = calibrate(cell, SimulatedCell(cell, seed=seed, error_scale=0.02, **noise).samples(20))
    assert result.verdict.fit_to_apply and "little to correct" in summary(result)


def test_poses_that_lie_too_close_are_refused_for_their_motion():
    simulated = SimulatedCell(cells.cell("ur5", measurements="pose"), position_noise=5e-4)
    joints = 1 + np.random.default_rng(0).uniform(-0.01, 0.01, (25, 6))
    result = calibrate(simulated.cell, measured_at(simulated, joints))
    assert "Move every joint" in result.verdict.refusals[0]


def test_before_is_the_mounted_nominal_robot_unless_the_cell_gives_a_base():
    for keys, title in (({}, "nominal, base and tool fitted "), ({"base": {}}, "nominal  ")):
        cell = cells.cell("ur5", **keys)
        text = summary(calibrate(cell, SimulatedCell(cell).samples(40)))
        assert text.count("before:") == 1 and f"before: {title}" in text


@pytest.mark.parametrize("convention", ["classic", "modified"])
def test_parallel_axes_of_a_dh_table_get_their_tilt(convention, tmp_path):
    twists = (
        [1.57, 0, 0, 1.57, -1.57, 0] if convention == "classic" else [0, 1.57, 0, 0, 1.57, -1.57]
    )
    rows = [
        {"joint": f"j{n}", "a": 0.3, "d": 0.1, "alpha": twist} for n, twist in enumerate(twists)
    ]
    document = {
        "mechanism": {"type": "dh", "convention": convention, "rows": rows},
        "measurements": [{"type": "pose"}],
    }
    simulated = SimulatedCell(cell_from_dict(document), error_scale=2)
    assert sum(name.endswith(".beta") for name in simulated.truth.by_name) == 2
    samples = simulated.samples(40)
    result = calibrate(simulated.cell, samples)
    assert cells.true_error(result.model, simulated) < 1e-4 and "Hayati" in summary(result)
    # A calibration that was stored without those angles opens without them.
    plain = calibrate(build_cell(document, None), samples)
    save_calibration(tmp_path, plain)
    assert load_calibration(tmp_path).model.by_name == plain.model.by_name
    assert cells.true_error(plain.model, simulated) > 2 * cells.true_error(result.model, simulated)


def test_init_picks_the_flange_and_the_plain_base(tmp_path):
    extra = "".join(
        f'<link name="{child}"/><joint name="to_{child}" type="{kind}"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin rpy="0 0 3.14"/></joint>'
        for parent, child, kind in (
            ("base_link", "base_link_inertia", "fixed"),
            ("flange", "left", "prismatic"),
            ("flange", "right", "prismatic"),
            ("left", "left_pad", "fixed"),
        )
    )
    urdf = (cells.CELLS / "ur5.urdf").read_text()
    urdf = urdf.replace('parent link="base_link"', 'parent link="base_link_inertia"')
    (path := tmp_path / "arm.urdf").write_text(urdf.replace("</robot>", extra + "</robot>"))
    text = templates.for_urdf(path, path, None, None)
    assert 'base: "base_link"' in text and 'tip: "flange"' in text and "closed" not in text


@pytest.mark.parametrize("name", ["five_bar", "rotary_delta", "three_rps"])
def test_init_points_to_closed_chains(name):
    path = cells.CELLS / f"{name}.xacro"
    assert "`type: closed_chain`" in templates.for_urdf(path, path, None, None)


def pivoting(seed, turn_noise):
    generator, tip = np.random.default_rng(seed), np.array([0.01, -0.02, 0.16])
    turns = Rotation.from_rotvec(generator.normal(0, 0.17, (60, 3)))
    seen = Rotation.from_rotvec(generator.normal(0, turn_noise, (60, 3))) * turns
    places = [0.1, 0, 1.1] - turns.apply(tip) + generator.normal(0, 5e-4, (60, 3))
    return transforms.from_parts(seen.as_matrix(), places), tip


def test_a_pivots_sigma_covers_the_bias_of_noisy_rotations():
    found = [(pivot(poses), tip) for poses, tip in (pivoting(seed, 0.04) for seed in range(20))]
    assert 0.6 < np.sqrt(np.mean([((p.tip - tip) / p.tip_sigma) ** 2 for p, tip in found])) < 1.3


def test_a_pivot_in_millimetres_is_named(cli, tmp_path):
    poses, _ = pivoting(0, 1e-3)
    poses[:, :3, 3] *= 1e3
    with pytest.raises(CalibError, match=r"millimetres.*--length-unit mm"):
        pivot(poses)
    rows, header = transforms.to_xyz_quaternion(poses), "x,y,z,qx,qy,qz,qw"
    np.savetxt(tmp_path / "p.csv", rows, delimiter=",", header=header, comments="")
    assert cli("pivot", tmp_path / "p.csv", "--length-unit", "mm")[0] == 0
