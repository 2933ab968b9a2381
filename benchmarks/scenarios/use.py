"""A calibration in use: compensation, planned poses, and drift."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_ros import (
    Model,
    SimulatedCell,
    cell_from_dict,
    compensate,
    compensate_path,
    fit,
    plan_poses,
)
from calib_ros.analysis.drift import DriftMonitor
from calib_ros.analysis.uncertainty import error_map
from calib_ros.geometry import transforms
from calib_ros.planning.reaching import nominal_aims
from calib_ros.robot.robot import BASE, TOOL
from scenarios.common import points, rms, shipped

MOUNTED = {"base": {"xyz": [1, 0, 0]}, "tool": {"xyz": [0.03, 0, 0.05]}}

UR10 = Path(__file__).parent.parent / "ur10.urdf"
UR_HOME = np.array([0, -0.5, 0, -0.5, 0, 0]) * np.pi


def measured_at(simulated, joints):
    samples = simulated.truth.rows(joints)
    return samples.with_columns(
        simulated.cell.measurements[0].read(simulated.poses(samples), simulated)
    )


def compensation(name, runs):
    """The true RMS error of plain commands and of compensated ones, and the stated one."""
    cell, figures = shipped(name, **MOUNTED), []
    for seed in range(runs):
        simulated = SimulatedCell(cell, seed=seed)
        model, planned = fit(cell, simulated.samples(60)).model, simulated.random_joints(200)
        corrected = compensate(model, planned, largest_correction=0.2).joints
        served = np.isfinite(corrected[:, 0])
        meant = points(Model.exact(cell), planned[served])
        misses = [points(simulated.truth, each[served]) - meant for each in (planned, corrected)]
        figures.append(
            [*map(rms, misses), rms(model.predict(corrected[served]).sigma_parameters[:, None])]
        )
    return np.sqrt(np.mean(np.square(figures), axis=0))


def planning(name, random_count, runs):
    """Predicted and true RMS errors, of 20 planned poses and of this many random ones."""
    cell = shipped(name, **MOUNTED)
    planned, figures = plan_poses(cell, count=20).poses, []
    for seed in range(runs):
        simulated = SimulatedCell(cell, seed=seed)
        joints, row = simulated.random_joints(200), []
        for poses in (planned.joints, simulated.random_joints(random_count)):
            model = fit(cell, measured_at(simulated, poses)).model
            row += [
                rms(error_map(model, joints).of_parameters[:, None]),
                rms(points(model, joints) - points(simulated.truth, joints)),
            ]
        figures.append(row)
    means = np.mean(figures, axis=0)
    return {"planned": means[:2], "random": means[2:]}


def _watching(name, seed):
    simulated = SimulatedCell(shipped(name, **MOUNTED), seed=seed)
    return simulated, DriftMonitor(fit(simulated.cell, simulated.samples(60)))


def blamed(name, part, runs):
    """The share of runs in which a 0.5 mm change is flagged within 20 poses and blamed on `part`
    alone."""
    right = 0
    for seed in range(runs):
        simulated, monitor = _watching(name, seed)
        for joints in simulated.random_joints(20):
            monitor.add(measured_at(simulated, [joints]))
        values, shift = simulated.truth.values.copy(), simulated.generator.normal(size=3)
        start = {"base": BASE.start, "tool": TOOL.start, "geometry": TOOL.stop + 12}[part]
        values[start : start + 3] += 5e-4 * shift / np.linalg.norm(shift)
        simulated.truth = replace(simulated.truth, values=values)
        drifts = [monitor.add(measured_at(simulated, [q])) for q in simulated.random_joints(20)]
        right += {drift.cause for drift in drifts if drift.has_drifted} - {""} == {part}
    return right / runs


def false_alarms(name, count):
    simulated, monitor = _watching(name, 0)
    samples = simulated.samples(count)
    return sum(monitor.add(samples[row : row + 1]).has_drifted for row in range(count))


def path_compensation(seed, paths=100, points=200):
    """On random joint paths of a UR10, a third of them from home: the share of points within
    0.1 mm, the worst loss against no compensation, the largest change of the correction from
    point to point, and the share of points within 0.1 mrad."""
    mechanism = {"type": "urdf", "file": str(UR10), "base": "base_link", "tip": "flange"}
    cell = cell_from_dict(
        {
            "mechanism": mechanism,
            "measurements": [{"type": "pose"}],
            "tolerances": {"length": 5e-4, "angle": 1e-3},
        }
    )
    truth, generator = SimulatedCell(cell, seed=seed).truth, np.random.default_rng(seed)
    drawn, found = Model.exact(cell, nominal_aims(truth)), []
    for index in range(paths):
        ends = generator.uniform(-np.pi, np.pi, (2, 6))
        planned = np.linspace(UR_HOME if index % 3 == 0 else ends[0], ends[1], points)
        commanded, meant = compensate_path(truth, planned).joints, drawn.poses(planned)
        after, before = (transforms.difference(meant, truth.poses(q)) for q in (commanded, planned))
        left, plain = (np.linalg.norm(each[:, :3], axis=1) for each in (after, before))
        step = np.abs(np.diff(commanded - planned, axis=0)).max()
        turned = np.linalg.norm(after[:, 3:], axis=1)
        found.append([np.mean(left < 1e-4), (left - plain).max(), step, np.mean(turned < 1e-4)])
    (within, _, _, aligned), (_, loss, step, _) = np.mean(found, axis=0), np.max(found, axis=0)
    return within, loss, step, aligned
