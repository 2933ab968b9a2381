"""Closed chains from a URDF beside the dedicated mechanisms, and the joint terms."""

import time

import numpy as np

from calib_ros import SimulatedCell, cell_from_dict, fit
from calib_ros.basics.parameters import Role
from calib_ros.geometry import rotations
from scenarios.common import CELLS, points, rms, shipped


def stewart_urdf(folder):
    """The shipped Stewart platform as a URDF with loops. Gives that cell's content."""
    drawn = shipped("stewart").document["mechanism"]
    parts, loops = [], []
    for index, leg in enumerate(drawn["joints"]):
        foot, head = (
            np.array(drawn["base_points"][index]),
            np.array(drawn["platform_points"][index]),
        )
        along = head + drawn["home"] - foot
        lean = np.array(
            [0, np.arccos(along[2] / np.linalg.norm(along)), np.arctan2(along[1], along[0])]
        )
        parts += [
            f'<xacro:ball name="foot_{leg}" parent="base_link" xyz="{_spaced(foot)}" '
            f'rpy="{_spaced(lean)}"/>',
            f'<xacro:slider name="{leg}" parent="foot_{leg}_link" axis="0 0 1" lower="-0.06" '
            'upper="0.06"',
            f' xyz="0 0 {drawn["leg_lengths"][index]}"/>',
        ]
        if index:
            parts.append(
                f'<xacro:frame name="seat_{leg}" parent="platform_link" xyz="{_spaced(head)}"/>'
            )
            loops.append({"frames": [leg, f"seat_{leg}"], "joint": "ball"})
        else:
            upright = rotations.to_rpy(rotations.from_rpy(lean).T)
            parts.append(f'<xacro:ball name="head" parent="{leg}_link" rpy="{_spaced(upright)}"/>')
            parts.append(
                f'<xacro:frame name="platform" parent="head_link" xyz="{_spaced(-head)}"/>'
            )
    (folder / "stewart.xacro").write_text(
        '<robot name="stewart" xmlns:xacro="http://www.ros.org/wiki/xacro">'
        f'<xacro:include filename="{CELLS / "parts.xacro"}"/><link '
        f'name="base_link"/>{"".join(parts)}</robot>'
    )
    mechanism = {"type": "closed_chain", "file": str(folder / "stewart.xacro"), "loops": loops}
    mechanism |= {"base": "base_link", "tip": "platform_link", "joints": drawn["joints"]}
    return {"mechanism": mechanism, "measurements": [{"type": "pose"}]}


def pair(name, folder):
    """The dedicated cell, and the same robot as a closed chain."""
    if name == "stewart":
        return shipped("stewart"), cell_from_dict(stewart_urdf(folder))
    mechanism = {**shipped("elatta_3rps").document["mechanism"], "heights": [0.82, 0.9]}
    return cell_from_dict({"mechanism": mechanism, "measurements": [{"type": "pose"}]}), shipped(
        "three_rps"
    )


def against_dedicated(name, folder, runs):
    """The closed chain's true error and time, each over the dedicated mechanism's."""
    cells, figures = pair(name, folder), []
    for seed in range(runs):
        simulated = SimulatedCell(cells[0], seed=seed)
        samples, joints, row = simulated.samples(100), simulated.random_joints(100), []
        for cell in cells:
            start = time.perf_counter()
            model = fit(cell, samples).model
            seconds = time.perf_counter() - start
            row.append([rms(points(model, joints) - points(simulated.truth, joints)), seconds])
        figures.append(row)
    dedicated, general = np.mean(figures, axis=0)
    return general / dedicated


def true_over_predicted(cell, runs):
    figures = []
    for seed in range(runs):
        simulated = SimulatedCell(cell, seed=seed)
        model, joints = fit(cell, simulated.samples(50)).model, simulated.random_joints(50)
        misses = points(model, joints) - points(simulated.truth, joints)
        figures.append([rms(misses), rms(model.predict(joints).sigma_parameters[:, None])])
    true, predicted = np.mean(figures, axis=0)
    return true / predicted


def _arm(terms):
    return shipped(
        "ur5", mechanism={"joint_terms": terms, "payload": {"mass": 5, "xyz": [0.05, 0, 0.1]}}
    )


def term_recovery(term, seed=0):
    """Each of the term's errors in its own stated sigmas, and its RMS sigma over its RMS size."""
    simulated = SimulatedCell(_arm([term]), seed=seed, error_scale=3)
    model = fit(simulated.cell, simulated.samples(300)).model
    own = np.array([parameter.role is Role.JOINT_TERM for parameter in model.parameters])
    priors = 3 * np.array([parameter.sigma for parameter in model.parameters])[own]
    return ((model.values - simulated.truth.values)[own] / model.sigmas[own]), np.median(
        model.sigmas[own] / priors
    )


def cost_of_absent(term, runs):
    """The true error with a term that the robot does not have, over that without it."""
    plain, wider, figures = _arm([]), _arm([term]), []
    for seed in range(runs):
        simulated = SimulatedCell(plain, seed=seed)
        samples, joints = simulated.samples(100), simulated.random_joints(100)
        samples = samples.with_directions(
            simulated.generator.choice([-1.0, 1.0], samples.joints.shape)
        )
        tests = simulated.truth.rows(joints).with_directions(samples.directions())
        figures.append(
            [
                rms(points(fit(c, samples).model, tests) - points(simulated.truth, tests))
                for c in (plain, wider)
            ]
        )
    without, with_term = np.mean(figures, axis=0)
    return with_term / without


def _spaced(numbers):
    return " ".join(map(repr, numbers.tolist()))
