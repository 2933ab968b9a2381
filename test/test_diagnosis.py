"""A mistake in the set-up is named, and its printed fix gives the result of the clean samples."""

import re
from dataclasses import replace

import cells
import numpy as np
import pytest
import yaml
from scenarios import mistakes
from scipy.spatial.transform import Rotation

from calib_ros import CalibError, SimulatedCell, calibrate, cell_from_dict, save_samples

ROBOTS = ("ur5", "arm", "scara", "stewart")
MARKERS = {"type": "markers", "markers": {"a": [0, 0, 0], "b": [0.12, 0, 0], "c": [0, 0.07, 0.02]}}
BALLS = {"measurements": [{"type": "sphere", "radius": 0.01}], "tool": {"xyz": [0, 0, 0.06]}}


def diagnosis_of(cell, samples):
    try:
        calibration = calibrate(cell, samples)
    except CalibError as error:
        return error.diagnosis
    assert calibration.verdict.refusals == (calibration.diagnosis.message,)
    return calibration.diagnosis


def with_fix(cell, mistake):
    return cell_from_dict({**cell.document, **mistake.fix})


@pytest.mark.parametrize("mistake", mistakes.MISTAKES, ids=lambda each: each.__name__)
def test_each_mistake_is_named_and_fixed(mistake):
    seed = mistakes.MISTAKES.index(mistake)
    cases = [(robot, kind) for kind in ("position", "pose") for robot in ROBOTS]
    runs = (mistakes.run(*cases[(seed + n) % 8], "tracker", mistake, seed + n) for n in range(8))
    run = next(each for each in runs if each and each.matters)
    assert run.clean.passes and not run.clean.mistakes
    assert run.is_named and not run.bad.passes, run.bad.message
    assert run.fixed.passes and not run.is_wrong(run.fixed), run.fixed.message


def test_a_wrong_lead_is_not_shared_with_a_scale():
    run = mistakes.run("stewart", "position", "tracker", mistakes.lead, 5287)
    assert [each.kinds for each in run.bad.mistakes] == [("gain",)]
    assert run.fixed.error == pytest.approx(run.clean.error, rel=0.01)


@pytest.mark.parametrize("measurement", ["pose", "position"])
@pytest.mark.parametrize("robot", ["ur5", "scara", "stewart"])
@pytest.mark.parametrize(("lead", "scale"), [(1.25, 1.1), (1.05, 0.9), (0.5, 0.93)])
def test_a_lead_and_a_scale_that_are_both_wrong_are_both_fixed(robot, measurement, lead, scale):
    simulated, it = mistakes.recorded(robot, measurement, "tracker", 1)
    geared = it.slides if it.slides.any() else np.arange(6) == 2
    it.misread(lambda joints: np.where(geared, lead, 1.0) * joints)
    it.poses[:, :3, 3] *= scale
    cell, probes, named = it.cell, simulated.random_joints(50), set()
    for _ in range(3):  # the second mistake may be named only once the first is fixed
        outcome = mistakes.outcome(cell, it, simulated, probes)
        if outcome.passes:
            break
        named.update(outcome.mistakes[0].kinds)
        cell = mistakes.as_advised(cell, outcome.mistakes[0])
    assert named == {"gain", "scale"}
    assert outcome.passes and outcome.error < 3 * outcome.stated


def reverse(joint):
    return lambda s: replace(
        s, joints=s.joints * np.where(np.arange(len(s.joints.T)) == joint, -1, 1)
    )


def swap(s):
    return replace(s, joints=s.joints[:, [2, 1, 0, *range(3, len(s.joints.T))]])


def times(pattern, factor):
    return lambda s: s.with_columns(
        {name: factor * v for name, v in s.columns.items() if re.fullmatch(pattern, name)}
    )


def in_degrees(s):
    return replace(s, joints=np.degrees(s.joints))


@pytest.mark.parametrize(
    ("robot", "keys", "count", "mistake", "kind"),
    [
        ("ur5_sockets", {}, 60, reverse(2), "sign"),
        ("ur5_sockets", {}, 60, in_degrees, "units"),
        ("ur5", {"measurements": "plane"}, 100, swap, "order"),
        ("ur5", {"measurements": "distance"}, 100, times("reading", 1e3), "units"),
        ("stewart", BALLS, 140, reverse(3), "sign"),
        ("ur5", {"measurements": [MARKERS]}, 30, times(r".\.z", -1), "mirror"),
        ("ur5", {"measurements": [MARKERS]}, 30, reverse(5), "sign"),
        ("bai_markers", {}, 30, times(r".*\.[xyz]", 1e3), "units"),
        ("elatta_3rps", {}, 50, times("table_.", 1e3), "units"),
        ("five_bar", {}, 30, reverse(0), "sign"),
        ("linear_delta", {"measurements": "position"}, 30, reverse(1), "sign"),
        ("notash_linkage", {}, 30, reverse(2), "sign"),
        ("ur5", {"measurements": "pose"}, 30, times("qw", -1), "conjugate"),
        ("ur5", {"measurements": "pose", "joint_terms": "auto"}, 40, times("[xyz]", 1.03), "scale"),
        ("ur5", {"measurements": [{"type": "pose"}, {"type": "fixed_point"}]}, 30, swap, "order"),
    ],
)
def test_other_mechanisms_and_measurements(robot, keys, count, mistake, kind):
    cell = cells.cell(robot, **keys)
    bad = mistake(SimulatedCell(cell, position_noise=2e-5).samples(count))
    [found, *_] = [each for each in diagnosis_of(cell, bad).mistakes if kind in each.kinds]
    assert calibrate(with_fix(cell, found), bad).verdict.fit_to_apply


def test_two_mistakes_among_outliers_are_named_at_once():
    cell = cells.cell("ur5", measurements="pose")
    bad = times("[xyz]", 1e3)(reverse(1)(in_degrees(SimulatedCell(cell).samples(60))))
    bad = bad.with_columns({"x": bad.column("x") + 200 * (np.arange(60) % 9 == 4)})
    [found] = diagnosis_of(cell, bad).mistakes
    assert set(found.kinds) == {"units", "sign"} and "joint_2 counts the other way" in found.cause
    assert calibrate(with_fix(cell, found), bad).verdict.fit_to_apply


def test_a_fix_is_added_to_the_corrections_that_the_cell_has():
    cell = cells.cell("ur5", corrections={"joints": {"joint_2": {"scale": -1}}})
    bad = reverse(1)(reverse(3)(SimulatedCell(cells.cell("ur5")).samples(40)))
    [found] = diagnosis_of(cell, bad).mistakes
    assert found.fix == {"corrections": {"joints": {f"joint_{n}": {"scale": -1} for n in (2, 4)}}}


def test_a_last_joint_is_named_though_the_tool_is_a_millimetre_off_its_axis():
    simulated = SimulatedCell(cells.cell("ur5"))
    simulated.truth.values[6:9] = [0.002, 0, 0.05]
    [found] = diagnosis_of(simulated.cell, reverse(5)(simulated.samples(40))).mistakes
    assert "joint_6 counts the other way" in found.cause


def test_causes_that_fit_alike_are_both_named():
    _, recording = mistakes.recorded("arm", "position", "tracker", 0)
    mistakes.mirrored(recording)
    found = diagnosis_of(recording.cell, recording.samples(recording.cell))
    assert [each.kinds for each in found.mistakes][:2] == [("mirror",), ("sign",)]
    assert "fit another cause just as well" in found.message


@pytest.mark.parametrize(
    ("count", "row", "size"), [(40, 38, 0.02), (40, 15, 1.0), (3000, 1234, 1e-3)]
)
def test_a_step_is_found_at_its_very_row(count, row, size):
    cell = cells.cell("ur5", measurements="pose")
    samples = SimulatedCell(cell).samples(count)
    bad = samples.with_columns({"y": samples.column("y") + size * (np.arange(count) >= row)})
    assert diagnosis_of(cell, bad).mistakes[0].fix == {"corrections": {"base_moved_at": [row]}}


def test_a_probe_that_slipped_between_sockets_is_found():
    cell = cells.cell("ur5", measurements="fixed_point")
    before, after = SimulatedCell(cell), SimulatedCell(cell)
    after.truth.values[6] += 2e-3
    early, late = before.samples(100), after.samples(100)
    bad = replace(early, joints=np.vstack([early.joints[:50], late.joints[50:]]))
    assert diagnosis_of(cell, bad).mistakes[0].kinds == ("tool_step",)


def test_a_lone_last_outlier_is_said_to_be_either():
    cell = cells.cell("ur5")
    samples = SimulatedCell(cell).samples(40)
    verdict = calibrate(
        cell, samples.with_columns({"x": samples.column("x") + 0.02 * np.eye(40)[-1]})
    ).verdict
    assert verdict.fit_to_apply and "or something moved just before" in " ".join(verdict.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_scattered_outliers_are_no_mistake(seed):
    cell, generator = cells.cell("ur5"), np.random.default_rng(seed)
    samples, is_bad = SimulatedCell(cell, seed=seed).samples(60), generator.permutation(60) < 12
    noisy = {axis: samples.column(axis) + is_bad * generator.normal(0, 0.03, 60) for axis in "xyz"}
    calibration = calibrate(cell, samples.with_columns(noisy))
    assert calibration.verdict.fit_to_apply and calibration.diagnosis is None


def test_a_chain_that_ends_beyond_the_target_is_named(tmp_path):
    finger = (
        '<link name="pad"/><joint name="slide" type="prismatic"><parent link="flange"/>'
        '<child link="pad"/><limit lower="0" upper="0.04"/></joint></robot>'
    )
    urdf = (cells.CELLS / "ur5.urdf").read_text().replace("</robot>", finger)
    (tmp_path / "hand.urdf").write_text(urdf)
    document = cells.document("ur5")
    document["mechanism"] |= {"file": str(tmp_path / "hand.urdf"), "tip": "pad"}
    cell, samples = cell_from_dict(document), SimulatedCell(cells.cell("ur5")).samples(40)
    opening = np.random.default_rng(0).uniform(0, 0.04, (40, 1))
    bad = replace(
        samples, joint_names=cell.joint_names, joints=np.hstack([samples.joints, opening])
    )
    assert diagnosis_of(cell, bad).mistakes[0].fix["mechanism"]["tip"] == "flange"


def test_a_controllers_angles_are_named_on_the_command_line(cli, tmp_path):
    samples = SimulatedCell(cells.cell("cartesian")).samples(20)
    angles = Rotation.from_euler("XYZ", samples.joints[:, 3:]).as_euler("ZYX")
    save_samples(
        tmp_path / "s.csv", replace(samples, joints=np.hstack([samples.joints[:, :3], angles]))
    )
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(cells.document("cartesian")))
    command = ("calibrate", tmp_path / "cell.yaml", tmp_path / "s.csv", "--out", tmp_path / "out")
    code, text, _ = cli(*command)
    assert code == 3 and "rx, ry, rz are intrinsic ZYX" in text.splitlines()[1]
    assert "intrinsic ZYX" in (tmp_path / "out" / "report.html").read_text()
    with (tmp_path / "cell.yaml").open("a") as stream:
        stream.write(re.search("`(table: .*?)`", text)[1])
    assert cli(*command)[0] == 0
