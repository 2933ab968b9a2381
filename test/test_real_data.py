"""Held-out error on public measurements, through the command line, with no hints given."""

import json

import numpy as np
import pytest
import real_data
from cells import CELLS

from calib_ros import save_samples


@pytest.fixture
def held_out(cli, tmp_path, record_property):
    def run(cell, training, testing):
        save_samples(tmp_path / "train.csv", training)
        save_samples(tmp_path / "test.csv", testing)
        assert cli("calibrate", cell, tmp_path / "train.csv", "--out", tmp_path)[0] == 0
        report = json.loads(cli("validate", tmp_path, tmp_path / "test.csv", "--json")[1])
        record_property("errors", report["errors"])
        return report["errors"]

    return run


def test_stewart_platform(held_out):
    position, rotation = held_out(
        CELLS / "jugglebot.yaml", *real_data.split_third(real_data.stewart())
    )
    assert position["count"] == 36 and position["rms"] <= 0.90e-3
    assert np.degrees(rotation["rms"]) <= 0.20


def test_ur5(held_out):
    [position] = held_out(CELLS / "ur5.yaml", real_data.ur5("grid"), real_data.ur5("random"))
    assert position["count"] == 20 and position["mean"] <= 0.11e-3


def test_ur10(held_out, tmp_path):
    cell = real_data.write_cell(tmp_path / "ur10.yaml", real_data.ur10_cell())
    position, _ = held_out(cell, *real_data.split_third(real_data.ur10()))
    assert position["count"] == 924 and position["rms"] <= 0.52e-3
