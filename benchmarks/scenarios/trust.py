"""Whether the stated uncertainty is true, and whether outliers do harm."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from calib_ros import SimulatedCell, fit
from calib_ros.geometry import transforms
from calib_ros.samples import POSE_COLUMNS, named
from scenarios.common import points, rms, shipped

BALLS = {"measurements": [{"type": "sphere", "radius": 0.01}], "tool": {"xyz": [0, 0, 0.06]}}
CELLS = {
    "arm, positions": (lambda: shipped("ur5"), 60),
    "Stewart, poses": (lambda: shipped("stewart"), 40),
    "Stewart, balls": (lambda: shipped("stewart", **BALLS), 140),
}


def coverage(name, runs):
    """The share of true positions in the stated 95% region, and true over stated RMS error.

    The fit is told neither the noise nor the tolerances.
    """
    make, count = CELLS[name]
    cell, inside, true, stated = make(), [], [], []
    for seed in range(runs):
        simulated = SimulatedCell(cell, seed=seed, position_noise=2e-5)
        model, joints = fit(cell, simulated.samples(count)).model, simulated.random_joints(20)
        prediction = model.predict(joints)
        misses = prediction.world_from_tool[:, :3, 3] - points(simulated.truth, joints)
        whitened = np.linalg.solve(prediction.covariance[:, :3, :3], misses[..., None])[..., 0]
        inside.append(np.sum(misses * whitened, axis=1) <= chdtri(3, 0.05))
        true.append(misses)
        stated.append(prediction.sigma_position[:, None])
    return float(np.mean(inside)), rms(np.concatenate(true)) / rms(np.concatenate(stated))


def outliers(name, fault, runs, count=100):
    """With a fifth of the rows spoilt: the true error over that of a fit to the clean rows, the
    share of spoilt rows that is named, and the number of clean rows that is."""
    cell, errors, found, wronged = shipped(name), [], [], 0
    for seed in range(runs):
        simulated = SimulatedCell(cell, seed=seed)
        samples, generator = simulated.samples(count), np.random.default_rng(seed)
        is_bad = generator.permutation(count) < count // 5
        rays = generator.normal(size=(count, 3))
        rays *= is_bad[:, None] / np.linalg.norm(rays, axis=1, keepdims=True)
        seen = np.column_stack([samples.columns[column] for column in cell.measurements[0].columns])
        if fault == "shifted":
            seen[:, :3] += rays * generator.uniform(0.01, 0.1, (count, 1))
        else:
            turns = np.hstack([0 * rays, np.pi * rays])
            seen = transforms.to_xyz_quaternion(
                transforms.displaced(transforms.from_xyz_quaternion(seen), turns)
            )
        result = fit(cell, replace(samples, columns=named(POSE_COLUMNS[: seen.shape[1]], seen)))
        joints = simulated.random_joints(100)
        models = (result.model, fit(cell, samples[~is_bad]).model)
        errors.append(
            [rms(points(model, joints) - points(simulated.truth, joints)) for model in models]
        )
        is_named = np.isin(np.arange(count), [outlier.row for outlier in result.outliers])
        found.append(is_named[is_bad].mean())
        wronged += int(is_named[~is_bad].sum())
    return max(spoilt / clean for spoilt, clean in errors), float(np.mean(found)), wronged
