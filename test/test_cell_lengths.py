"""Slips in the cell file's own lengths."""

import subprocess
import sys

import cells
import numpy as np
import pytest
from real_data import write_cell
from scenarios.common import shipped

from calib_ros import CalibError, SimulatedCell, calibrate, save_samples

SOCKETS = SimulatedCell(cells.cell("ur5_sockets")).samples(60)


def sockets(length, **keys):
    known = {"type": "fixed_point", "distances": [{"between": ["near", "far"], "length": length}]}
    return shipped("ur5_sockets", measurements=[known], **keys)


@pytest.mark.parametrize("length", [200, 0.22, 0.205, 0.18])
def test_a_wrong_known_distance_is_named(length):
    [refusal] = calibrate(sockets(length), SOCKETS).verdict.refusals
    assert "`distances`" in refusal


@pytest.mark.parametrize("robot", ["ur5", "stewart"])
@pytest.mark.parametrize("radius", [0.018, 0.02, 0.021])
def test_a_wrong_radius_does_not_rescale_the_robot(robot, radius):
    true, stated = (
        shipped(robot, measurements=[{"type": "sphere", "radius": each}]) for each in (0.02, radius)
    )
    refusals = calibrate(stated, SimulatedCell(true).samples(120)).verdict.refusals
    assert ["`radius`" in each for each in refusals] == [True] * (radius != 0.02)


def test_a_move_beside_a_known_distance_can_be_stated():
    found = calibrate(sockets(0.2, corrections={"base_moved_at": [15]}), SOCKETS)
    assert found.held_out.errors["calibrated"][0].rms < 1e-3


@pytest.mark.parametrize("name", ["stewart", "cable_platform", "cable_planar"])
def test_a_geometry_in_millimetres_is_named(name):
    keys = ("base_points", "platform_points", "leg_lengths", "home")
    own = cells.cell(name).document["mechanism"]
    cell = shipped(name, mechanism={k: (1e3 * np.array(own[k])).tolist() for k in keys if k in own})
    with pytest.raises(CalibError, match="geometry seems to be in millimetres"):
        calibrate(cell, SimulatedCell(cells.cell(name)).samples(20))


def test_a_refusal_keeps_its_exit_code_when_nobody_reads(tmp_path):
    document = sockets(200).document
    mechanism = {**document["mechanism"], "file": str(cells.CELLS / "ur5.urdf")}
    cell = write_cell(tmp_path / "cell.yaml", {**document, "mechanism": mechanism})
    save_samples(tmp_path / "s.csv", SOCKETS)
    words = [
        "-u",
        "-m",
        "calib_ros",
        "calibrate",
        cell,
        tmp_path / "s.csv",
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 3
