"""Lee, Kim, Park and Kwon: the constraint operator."""

import numpy as np

from calib_ros import Model, Samples, fit
from calib_ros.analysis.identifiability import identifiability
from calib_ros.basics.samples import concatenate, direction_column, named
from calib_ros.geometry import transforms
from scenarios.common import aligned_error, grid, legs_for, points, robot, shipped

CENTRE_IN_PLATFORM = np.array([-0.251137, 0.067293, 0])
CENTRE_AT_HOME = np.array([-0.54447, 0.54447, 0.63934])
SPOTS = np.vstack([[0, 0, 0], grid(np.linspace(-0.15, 0.15, 5), np.linspace(-0.15, 0.15, 5), [0])])
# Each set's roll and pitch, and the range of the yaw, in degrees.
DESIGNS = {
    "one plane": ([(0, 0)], 0),
    "one plane, yaw": ([(0, 0)], 10),
    "three attitudes, yaw": ([(0, 0), (3, 0), (0, 3)], 10),
}


def home_height():
    return points(Model.exact(shipped("lee_constraint")), np.zeros((1, 6)))[0, 2]


def platform_at(offsets, rpy):
    """Poses of the platform's frame, with its centre at these offsets from home."""
    centre = transforms.from_xyz_rpy(CENTRE_AT_HOME + offsets, rpy)
    return centre @ transforms.from_parts(np.eye(3), -CENTRE_IN_PLATFORM)


def measured(truth, design, generator, noise):
    """The platform on the plane, off it by the indicators' noise. They read zero."""
    attitudes, yaw = DESIGNS[design]
    tips = np.array(shipped("lee_constraint").document["measurements"][0]["points"])
    slopes = transforms.point_jacobian(tips)[:, 2, 2:5]
    parts = []
    for number, attitude in enumerate(attitudes):
        rpy = np.column_stack(
            [np.tile(attitude, (len(SPOTS), 1)), generator.uniform(-yaw, yaw, len(SPOTS))]
        )
        slips = np.zeros((len(SPOTS), 6))
        slips[:, 2:5] = np.linalg.solve(slopes, generator.normal(0, noise, (3, len(SPOTS)))).T
        joints = legs_for(truth, transforms.displaced(platform_at(SPOTS, np.radians(rpy)), slips))
        readings = {f"indicator_{n}": np.zeros(len(SPOTS)) for n in (1, 2, 3)}
        parts.append(
            Samples(truth.cell.joint_names, joints, readings).with_label("group", str(number))
        )
    return concatenate(parts)


def experiment(design, seed, *, noise=2e-6, backlash=False, **keys):
    drawn, generator = shipped("lee_constraint"), np.random.default_rng(seed)
    bounds = {p.name: 5e-3 if "length" in p.name else 3e-3 for p in drawn.parameters() if p.free}
    truth = robot(drawn, errors={name: generator.uniform(-b, b) for name, b in bounds.items()})
    samples, play = measured(truth, design, generator, noise), generator.uniform(1.5e-4, 2.5e-4, 6)
    if backlash:
        directions = generator.choice([-1.0, 1.0], samples.joints.shape)
        columns = named([direction_column(name) for name in samples.joint_names], directions)
        samples = Samples(
            samples.joint_names,
            samples.joints + directions * play / 2,
            samples.columns | columns,
            samples.labels,
        )
    cell = shipped("lee_constraint", mechanism={"joint_terms": ["backlash"] * backlash}, **keys)
    result = fit(cell, samples)
    model = result.model

    move = legs_for(model, platform_at(grid([0], np.linspace(-0.1, 0.1, 11), [0]), np.zeros(3)))
    centres = transforms.apply(truth.poses(move), CENTRE_IN_PLATFORM[None])[:, 0]
    offsets = generator.uniform(-1, 1, (100, 3)) * [0.15, 0.15, 0.1]
    volume = legs_for(model, platform_at(offsets, np.radians(generator.uniform(-10, 10, (100, 3)))))
    found_play = [model.by_name.get(f"{leg}.backlash", np.nan) for leg in cell.joint_names]
    return {
        "rank": identifiability(result, samples).rank,
        "height": np.ptp(centres[:, 2]),
        "travel": abs(np.linalg.norm(centres[-1] - centres[0]) - 0.2),
        "rotated_volume": aligned_error(points(model, volume), points(truth, volume)),
        "backlash": np.abs(found_play - play).max(),
    }


def experiments(design, runs, **options):
    """Each figure as an array over the runs."""
    figures = [experiment(design, seed, **options) for seed in range(runs)]
    return {key: np.array([run[key] for run in figures]) for key in figures[0]}
