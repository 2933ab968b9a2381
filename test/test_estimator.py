"""The fit, against simulated truth and an independent solver."""

from dataclasses import replace

import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from calib_ros import SimulatedCell, fit
from calib_ros.basics.errors import SampleError, SolveError
from calib_ros.basics.parameters import Role, nominal_values
from calib_ros.basics.samples import concatenate
from calib_ros.estimation.problem import Problem

NOISE = 5e-5
STANDS = {
    "aligned": [0, 0, 0],
    "half turn x": [np.pi, 0, 0],
    "half turn y": [0, np.pi, 0],
    "half turn z": [0, 0, np.pi],
    "quarter turn": [0, np.pi / 2, 0],
    "anywhere": None,
}


@pytest.mark.parametrize("stand", STANDS)
def test_the_true_error_is_at_the_noise_floor_wherever_the_tracker_stands(stand, record_property):
    cell, count, errors = cells.cell("ur5"), 100, []
    placed = cell
    if STANDS[stand] is not None:
        base = {"xyz": [3, -1, 0.5], "rpy": STANDS[stand]}
        placed = cells.cell("ur5", base=base, parameters={"base.*": {"fixed": True}})
    for seed in range(20):
        simulated = SimulatedCell(placed, seed=seed, position_noise=NOISE)
        result = fit(cell, simulated.samples(count))
        assert result.converged and result.rank == 27
        errors.append(cells.true_error(result.model, simulated))
    ratio = np.mean(errors) / (NOISE * np.sqrt(27 / count))
    record_property("error over floor", ratio)
    assert ratio < 1.2


@pytest.mark.parametrize("measurement", ["pose", "position"])
@pytest.mark.parametrize("robot", ["awkward", "ur5", "stewart", "cartesian"])
def test_exact_samples_give_the_exact_robot(robot, measurement):
    cell = cells.cell(robot, measurements=measurement, joint_terms=["gain"])
    simulated = SimulatedCell(cell, seed=1, position_noise=0, rotation_noise=0, error_scale=3)
    result = fit(cell, simulated.samples(80))
    assert result.converged
    assert cells.true_error(result.model, simulated) < 1e-9


def test_noise_and_tolerances_are_estimated():
    cell, found = cells.cell("stewart"), []
    for seed in range(8):
        simulated = SimulatedCell(
            cell, seed=seed, position_noise=2e-5, rotation_noise=1e-3, error_scale=4
        )
        result = fit(cell, simulated.samples(100))
        found.append([*result.noise.values(), result.tolerances["length"]])
    assert_allclose(np.mean(found, axis=0), [2e-5, 1e-3, 4e-3], rtol=0.1)


@pytest.mark.parametrize("robot", ["ur5", "stewart"])
def test_the_covariance_is_as_large_as_the_true_errors(robot):
    cell, true, stated = cells.cell(robot), [], []
    for seed in range(30):
        simulated = SimulatedCell(cell, seed=seed)
        model = fit(cell, simulated.samples(40)).model
        true.append(cells.true_error(model, simulated, 50))
        stated.append(
            cells.rms(model.predict(simulated.random_joints(50)).sigma_parameters[:, None])
        )
    assert np.mean(true) / np.mean(stated) == pytest.approx(1, abs=0.15)


def test_the_minimum_and_its_bounds_are_those_that_scipy_finds():
    stated = {
        "measurements": [{"type": "position", "noise": 5e-3}],
        "tolerances": {"length": 2e-3, "angle": 1e-3},
        "base": {"xyz": [1, 0, 0]},
    }
    samples = SimulatedCell(cells.cell("ur5", **stated), position_noise=5e-4).samples(30)
    cell = cells.cell("ur5", parameters={"joint_[34].origin.[xy]": {"within": 2e-4}}, **stated)
    result, problem = fit(cell, samples), Problem(cell, samples)
    nominal, free = nominal_values(problem.parameters), problem.free
    sigmas, lower, upper = np.array([(p.sigma, p.lower, p.upper) for p in problem.parameters])[
        free
    ].T

    def whitened(unknowns):
        values = nominal.copy()
        values[free] = unknowns
        return np.append(problem.residuals(values)[0] / 5e-3, (unknowns - nominal[free]) / sigmas)

    reference = least_squares(
        whitened, nominal[free], "3-point", (lower, upper), x_scale=1e-3, ftol=1e-14, xtol=1e-14
    )
    assert reference.active_mask.any()
    assert_allclose(result.model.values[free], reference.x, atol=1e-6)
    expected = np.sqrt(np.diag(np.linalg.inv(reference.jac.T @ reference.jac)))
    assert_allclose(result.model.sigmas[free], expected, rtol=1e-3)
    assert result.noise == {"position.position": 5e-3}


def test_identify_frees_only_what_it_names():
    samples = SimulatedCell(cells.cell("ur5")).samples(30)

    def moved(**keys):
        model = fit(cells.cell("ur5", **keys), samples).model
        return {
            p.name for p, v in zip(model.parameters, model.values, strict=True) if v != p.nominal
        }

    frames = {f"base.{n}" for n in ("x", "y", "z", "rx", "ry", "rz")} | {
        "tool.x",
        "tool.y",
        "tool.z",
    }
    assert moved(identify="base_tool", joint_terms=["gain"]) == frames
    assert moved(identify=["base.*", "tool.*", "joint_2.origin.rz"]) == frames | {
        "joint_2.origin.rz"
    }


def test_gains_are_recovered_within_their_sigmas():
    simulated = SimulatedCell(cells.cell("ur5", joint_terms=["gain"], tolerances={"gain": 0.02}))
    model = fit(cells.cell("ur5", joint_terms=["gain"]), simulated.samples(100)).model
    gains = np.array([p.role is Role.JOINT_TERM for p in model.parameters])
    assert gains.sum() == 6 and (model.sigmas[gains] < 3e-4).all()
    assert (np.abs(model.values - simulated.truth.values)[gains] < 3.5 * model.sigmas[gains]).all()


def test_two_measurements_share_one_fit():
    cell = cells.cell("ur5", measurements=[{"type": "pose"}, {"type": "position", "name": "laser"}])
    simulated = SimulatedCell(cell)
    result = fit(cell, simulated.samples(40))
    assert list(result.noise) == ["pose.position", "pose.rotation", "laser.position"]
    assert cells.true_error(result.model, simulated) < NOISE


@pytest.mark.parametrize("robot", ["ur5", "stewart"])
def test_the_order_of_the_rows_does_not_matter(robot):
    cell = cells.cell(robot)
    samples = SimulatedCell(cell).samples(60)
    shuffled = samples[np.random.default_rng(0).permutation(60)]
    assert_allclose(
        fit(cell, shuffled).model.poses(samples), fit(cell, samples).model.poses(samples), atol=1e-9
    )


def test_a_gross_error_is_named_and_has_no_pull():
    cell = cells.cell("ur5")
    simulated = SimulatedCell(cell)
    samples = simulated.samples(60)
    samples.columns["x"][[7, 31]] += [0.01, 2.0]
    result = fit(cell, samples)
    assert [outlier.row for outlier in result.outliers] == [7, 31]
    assert cells.true_error(result.model, simulated) < NOISE


def test_bad_samples_are_named():
    cell = cells.cell("stewart")
    samples = SimulatedCell(cell).samples(20)

    def changed(column, value):
        return replace(
            samples,
            columns={
                **samples.columns,
                column: np.where(np.arange(20) == 4, value, samples.columns[column]),
            },
        )

    cases = [
        (samples[:2], "Too few samples: 2 distinct"),
        (concatenate([samples[:1]] * 30), "Too few samples: 1 distinct"),
        (samples[:0], "no samples"),
        (changed("y", np.nan), "'y' is empty, NaN or infinite in row 4 "),
        (changed("qw", 7.0), "no unit quaternion in row 4 "),
        (replace(samples, columns={}), "no column 'x'"),
        (replace(samples, labels={"measurement": ["pos"] * 20}), "holds 'pos'.*'pose'"),
        (replace(samples, labels={"frame_id": ["a", "b"] * 10}), "different frames: a, b"),
        (replace(samples, joint_names=tuple("abcdef")), "lack the joint 'leg_1'"),
    ]
    for bad, message in cases:
        with pytest.raises(SampleError, match=message):
            fit(cell, bad)
    with pytest.raises(SolveError, match="broke down"):
        fit(cell, changed("x", 1e300))
