"""Sato, Shimojima, Furutani and Takamasu: balls, with prior knowledge."""

import numpy as np

from calib_ros import Model, Samples, fit
from calib_ros.analysis.uncertainty import error_map
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.start import start_frames, with_artefacts
from calib_ros.geometry import transforms
from scenarios.common import aligned_error, grid, legs_for, points, rms, robot, shipped

BALLS = grid([-0.05, 0, 0.05], [-0.05, 0, 0.05], [0.35, 0.40, 0.45])
TEST_POINTS = grid(np.linspace(-0.05, 0.05, 7), np.linspace(-0.05, 0.05, 7), [0.4])


def ball_cell(*, gauge="first_joints", form="radius"):
    sphere = {"type": "sphere", "radius": 0.005, "form": form}
    return shipped("sato_balls", mechanism={"gauge": gauge}, measurements=[sphere])


def touches(cell, seed, tilt):
    """A robot with errors of 0.1 mm, and seven touches under each of 27 balls.

    Each ball's radius, each axis of the tool and each leg has 1 um of noise.
    """
    generator, count = np.random.default_rng(seed), 7 * len(BALLS)
    truth = robot(
        cell, errors={p.name: generator.normal(0, 1e-4) for p in cell.parameters() if p.free}
    )
    rays = generator.normal(size=(count, 3))
    rays[:, 2] = -np.abs(rays[:, 2])
    radii = np.repeat(generator.normal(0.005, 1e-6, len(BALLS)), 7)[:, None]
    spots = np.repeat(BALLS, 7, axis=0) + radii * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    angles = np.radians(tilt) * generator.uniform(-1, 1, (count, 3))
    poses = transforms.from_xyz_rpy(generator.normal(spots, 1e-6), angles)
    joints = generator.normal(legs_for(truth, poses), 1e-6)
    return truth, Samples(cell.joint_names, joints, labels={"group": np.arange(count) // 7})


def experiment(runs, tilt=10, **options):
    """RMS figures over the runs, on a level grid of 100 mm."""
    cell, figures = ball_cell(**options), []
    joints = legs_for(Model.exact(cell), transforms.from_parts(np.eye(3), TEST_POINTS))
    for seed in range(runs):
        truth, samples = touches(cell, seed, tilt)
        result, true = fit(cell, samples), points(truth, joints)
        found, predicted = points(result.model, joints), error_map(result.model, joints)
        figures.append(
            {
                "before": aligned_error(TEST_POINTS, true),
                "aligned": aligned_error(found, true),
                "aligned_predicted": rms(predicted.of_parameters[:, None]),
                "absolute": rms(found - true),
                "absolute_predicted": rms(predicted.absolute[:, None]),
                "failed": float(not result.converged),
            }
        )
    return {key: rms([[run[key]] for run in figures]) for key in figures[0]}


def divergences(runs, tilt=0):
    """How often plain Gauss-Newton steps, with no priors, throw a parameter 10 mm off or more."""
    cell, count = ball_cell(), 0
    for seed in range(runs):
        problem = Problem(cell, touches(cell, seed, tilt)[1])
        start = with_artefacts(problem, start_frames(problem))
        values = start.copy()
        for _ in range(10):
            [(_, _, residuals, jacobian)] = problem.jacobians(values)
            if not np.isfinite(jacobian).all():
                break
            values[problem.free] -= np.linalg.lstsq(
                jacobian[:, 0, problem.free], residuals[:, 0], rcond=None
            )[0]
        count += not np.abs(values - start).max() < 0.01
    return count
