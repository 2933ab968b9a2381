import io
import json
import shutil
import subprocess
import sys

import cells
import numpy as np
import pytest

from calib_ros.formats import templates

UR5 = cells.CELLS / "ur5.yaml"


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


@pytest.mark.parametrize("template", templates.names())
def test_every_shipped_cell_is_simulated_and_calibrated(template, cli, tmp_path):
    samples, truth, out = tmp_path / "s.csv", tmp_path / "truth.json", tmp_path / "out"
    cell = tmp_path / "cell.yaml"
    assert cli("init", "--template", template, "--out", cell)[0] == cli("check", cell)[0] == 0
    count = {"sato_balls": 140, "lee_constraint": 100}.get(template, 40)
    assert (
        cli(
            "simulate",
            cell,
            "--out",
            samples,
            "--truth",
            truth,
            "--count",
            count,
            "--position-noise",
            1e-5,
        )[0]
        == 0
    )
    code, summary, errors = cli("calibrate", cell, samples, "--out", out)
    assert (code, errors) == (0, "")
    for wanted in ("held-out", "before", "after", " mm", " deg", "<origin xyz=", "rpy="):
        assert wanted in summary
    for name in ("calibration.json", "robot.urdf", "parameters.yaml", "report.html"):
        assert str(out / name) in summary and (out / name).exists()

    predicted = table(cli("predict", out / "calibration.json", samples)[1])
    true = table(cli("predict", truth, samples)[1])
    assert predicted.dtype.names[:8] == ("x", "y", "z", "qx", "qy", "qz", "qw", "sigma_position")
    error = cells.rms(np.column_stack([predicted[axis] - true[axis] for axis in "xyz"]))
    assert error < 2.5 * cells.rms(predicted["sigma_position"][:, None])


def test_validate_predict_and_several_tables(cli, tmp_path):
    header, *lines = cli("simulate", UR5, "--count", 90)[1].splitlines()
    parts = [tmp_path / f"{name}.csv" for name in "abc"]
    for index, path in enumerate(parts):
        path.write_text("\n".join([header, *lines[index::3]]))
    assert "60 samples" in cli("calibrate", UR5, *parts[:2], "--out", tmp_path)[1]
    report = json.loads(cli("validate", tmp_path, parts[2], "--json")[1])
    assert report["samples"] == 30 and 5e-5 < report["errors"][0]["rms"] < 1.3e-4
    assert f"{1e3 * report['errors'][0]['rms']:.3f} mm" in cli("validate", tmp_path, parts[2])[1]

    parts[0].write_text(
        "joint_6,joint_5,joint_4,joint_3,joint_2,joint_1\n0,0,0,0,0,0\n1,1,1,1,1,1\n"
    )
    assert len(table(cli("predict", tmp_path, parts[0])[1])) == 2


def test_a_fit_that_is_not_fit_to_apply_is_written_and_exits_with_3(cli, tmp_path):
    cli("simulate", UR5, "--count", 7, "--out", tmp_path / "s.csv")
    code, summary, _ = cli("calibrate", UR5, tmp_path / "s.csv", "--out", tmp_path)
    assert code == 3 and summary.startswith("NOT FIT TO APPLY")
    assert "not fit to apply" in cli("predict", tmp_path, tmp_path / "s.csv")[2]


def test_bad_input_gets_one_message_and_exits_with_2(cli, tmp_path):
    few, enough = tmp_path / "few.csv", tmp_path / "enough.csv"
    cli("simulate", UR5, "--count", 2, "--out", few)
    cli("simulate", UR5, "--out", enough)
    shutil.copy(cells.CELLS / "ur5.urdf", tmp_path / "robot.urdf")
    (tmp_path / "own.yaml").write_text(UR5.read_text().replace("ur5.urdf", "robot.urdf"))
    cases = [
        (("calibrate", UR5, few, "--out", tmp_path / "out"), "Too few samples"),
        (("calibrate", UR5, tmp_path / "absent.csv", "--out", tmp_path), "Cannot read"),
        (("calibrate", few, UR5, "--out", tmp_path), "key: value"),
        (("calibrate", UR5, enough, "--out", few), "Cannot write"),
        (("calibrate", tmp_path / "own.yaml", enough, "--out", tmp_path), "would replace"),
        (("predict", UR5, few), "no calibration"),
        (("simulate", UR5, "--position-noise", -1), "not negative"),
    ]
    for arguments, message in cases:
        code, output, errors = cli(*arguments)
        assert (code, output, errors.count("\n")) == (2, "", 1) and message in errors
    assert not (tmp_path / "out").exists()


def test_the_studies_print_their_figures(cli, tmp_path):
    cell = cells.CELLS / "elatta_3rps.yaml"
    for seed in (1, 2):
        cli("simulate", cell, "--seed", seed, "--out", tmp_path / "s.csv")
        printed = cli(
            "calibrate", cell, tmp_path / "s.csv", "--out", tmp_path / str(seed), "--iterations"
        )[1]
    assert printed.startswith("RMS residuals by iteration") and "table.position" in printed
    mapped = table(cli("map", tmp_path / "1", "--count", 50)[1])
    assert len(mapped) == 50 and (mapped["sigma_relative"] < 2e-4).all()
    counts, *_, predicted, _ = zip(
        *(line.split() for line in cli("curve", tmp_path / "1")[1].splitlines()[1:]), strict=True
    )
    assert int(counts[0]) < int(counts[-1]) == 80 and float(predicted[0]) > 2 * float(predicted[-1])
    assert "tool.x" in cli("compare", tmp_path / "1", tmp_path / "2")[1]
    assert "worst pose" in cli("tolerances", cell, "--uniform", "--runs", 20)[1]


def test_plan_prints_joint_columns_and_says_what_it_does_not_check(cli):
    code, printed, notes = cli("plan", UR5, "--count", 12)
    assert code == 0 and len(table(printed)) == 12 and "Collisions are not checked" in notes
    assert table(printed).dtype.names == tuple(f"joint_{n}" for n in range(1, 7))


def test_init_describes_a_urdf_and_overwrites_nothing(cli, tmp_path):
    cell = tmp_path / "deep" / "cell.yaml"
    assert cli("init", "--urdf", cells.FIXTURES / "awkward.urdf", "--out", cell)[0] == 0
    assert "Joints: rail, shoulder, elbow, wrist" in cli("check", cell)[1]
    assert (
        'tip: "flange"' in cell.read_text()
        and "exists" in cli("init", "--template", "ur5", "--out", cell)[2]
    )


def test_help_loads_neither_numpy_nor_ros():
    command = [sys.executable, "-X", "importtime", "-m", "calib_ros", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=cells.ROOT)
    assert "calibrate" in done.stdout and "numpy" not in done.stderr and "rclpy" not in done.stderr
