"""Files as version 1 wrote them. Never write these anew: every later release must open them."""

import io

import numpy as np
import yaml
from cells import FIXTURES
from numpy.testing import assert_allclose

from calib_ros import fit, load_calibration, load_cell, load_samples
from calib_ros.storage.results import format_parameters

STORED = FIXTURES / "version_1"


def test_a_calibration_predicts_what_it_did(cli):
    printed = io.StringIO(cli("predict", STORED, STORED / "samples.csv")[1])
    now, then = (
        np.loadtxt(f, delimiter=",", skiprows=1) for f in (printed, STORED / "predicted.csv")
    )
    assert_allclose(now[:, :8], then, atol=1e-12)


def test_its_cell_and_samples_give_it_again():
    cell, stored = load_cell(STORED / "cell.yaml"), load_calibration(STORED)
    samples = load_samples(STORED / "samples.csv", cell)
    assert_allclose(stored.samples.joints, samples.joints, atol=0)
    assert set(stored.samples.columns) == set(samples.columns) and stored.held_out is not None
    assert_allclose(fit(cell, samples).model.poses(samples), stored.model.poses(samples), atol=2e-5)


def test_parameters_yaml_keeps_its_keys():
    def keys(tree):
        return {
            (k, *rest)
            for k, v in tree.items()
            for rest in (keys(v) if isinstance(v, dict) else [()])
        }

    then = yaml.safe_load((STORED / "parameters.yaml").read_text())
    assert keys(yaml.safe_load(format_parameters(load_calibration(STORED)))) >= keys(then)
