"""The five papers' experiments, in short. benchmarks/papers.py runs them in full."""

import numpy as np
import pytest
from scenarios import bai, elatta, lee, notash, sato

from calib_ros import calibrate
from calib_ros.analysis.tolerance_study import tolerance_study


def test_bai_reaches_table_iv_in_three_updates():
    found = bai.presets()
    assert found["table_iv"] < 2e-5
    assert found["rmspe"][0] == pytest.approx(0.018194, abs=1e-6)
    assert found["rmsoe"][0] == pytest.approx(0.07100, abs=2e-4)
    assert max(found["rmspe"][3], found["rmsoe"][3]) < 1e-12


@pytest.mark.parametrize("kind", ["pose", "markers"])
def test_bai_true_error_falls_with_the_number_of_poses(kind):
    assert bai.true_errors(60, 20, kind).max() < 0.02e-3
    assert bai.true_errors(10, 20, kind).max() < 0.06e-3


def test_notash_drawing():
    found = notash.drawing()
    assert found["table_2"] < 0.002e-3 and found["equation_13"] < 5e-4


@pytest.mark.parametrize("seed", range(3))
def test_notash_validates_and_names_its_two_dependencies(seed):
    found = notash.experiment(seed)
    seen = found["calibration"].identifiability
    assert found["validation"] < 0.6e-3 and (seen.rank, seen.count) == (18, 20)
    turn, shift = sorted(
        (set(each.parameters) for each in seen.dependencies), key=lambda s: "drop.d" in s
    )
    assert turn == {"q1.theta", "base.rz"} and not seen.gaps
    assert "drop.d" in shift and shift - {"drop.d"} <= {"base.x", "base.y", "base.z"}


def test_notash_finds_a_wrong_gear_ratio():
    found = notash.experiment(0, true_gear=1.6, joint_terms=["gain"])
    assert found["calibration"].model.by_name["q4.gain"] == pytest.approx(1.69 / 1.6, abs=0.002)
    assert found["validation"] < 0.6e-3


def test_elatta():
    assert elatta.before()[0] == pytest.approx(12.08e-3, abs=0.1e-3)
    assert (elatta.after(50, 2e-4, 20).mean(axis=0) <= 0.16e-3).all()
    assert (elatta.after(20, 5e-4, 20).mean(axis=0) <= 0.45e-3).all()


def test_elatta_tolerance_study():
    study = tolerance_study(elatta.CELL, elatta.TEST_POSES[0], runs=100, uniform=True)
    assert study.worst.mean() == pytest.approx(5.5e-3, abs=0.5e-3)
    assert study.worst.std() == pytest.approx(1.6e-3, abs=0.4e-3)


@pytest.mark.parametrize("gauge", ["first_joints", "none"])
def test_sato_predicts_its_true_error(gauge):
    found = sato.experiment(20, gauge=gauge)
    assert found["aligned"] <= 10e-6
    for kind in ("aligned", "absolute"):
        assert 0.6 < found[kind] / found[f"{kind}_predicted"] < 1.5
    assert sum(p.free for p in sato.ball_cell(gauge=gauge).parameters()) == (
        45 if gauge == "none" else 33
    )


def test_sato_transformed_form_is_no_better():
    radius, transformed = (
        sato.experiment(1, form=form)["aligned"] for form in ("radius", "transformed")
    )
    assert transformed == pytest.approx(radius, rel=0.02)


def test_sato_diverges_at_one_orientation_without_priors_and_not_with_them():
    assert sato.divergences(5) == 5
    cured = sato.experiment(5, tilt=0)
    assert not cured["failed"] and cured["aligned"] < 15e-6
    cell = sato.ball_cell()
    assert "one orientation" in " ".join(
        calibrate(cell, sato.touches(cell, 0, 0)[1]).verdict.warnings
    )


def test_lee():
    assert lee.home_height() == pytest.approx(0.63934, abs=1e-5)
    found = {design: lee.experiments(design, 10) for design in lee.DESIGNS}
    assert [set(each["rank"]) for each in found.values()] == [{17}, {27}, {32}]
    assert found["one plane"]["height"].max() < 10e-6
    assert np.median(found["one plane"]["travel"]) < 20e-6
    assert np.median(found["three attitudes, yaw"]["rotated_volume"]) < 25e-6
    assert lee.experiments("one plane, yaw", 10, backlash=True)["backlash"].max() < 10e-6


def test_lee_without_readings():
    found = lee.experiments(
        "one plane", 5, measurements=[{"type": "constraint", "constrained": ["rx", "ry", "z"]}]
    )
    assert set(found["rank"]) == {17} and found["height"].max() < 10e-6
