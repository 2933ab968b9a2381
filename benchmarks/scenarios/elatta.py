"""Elatta, Fan and Li: a 3-RPS platform over an XY table."""

import numpy as np

from calib_ros import Model, Samples, fit
from scenarios.common import grid, points, robot, shipped

CELL = shipped("elatta_3rps")
PLANES, FOCUS = (1.015, 1.215), 0.244
LEGS, EDGES = CELL.joint_names, ("edge_12", "edge_23", "edge_31")
BOUNDS = {
    **{f"{leg}.{axis}": 2e-3 for leg in LEGS for axis in "xy"},
    **{f"{part}.length": 1e-3 for part in (*EDGES, *LEGS)},
    **{f"{leg}.angle": np.radians(0.05) for leg in LEGS},
    **{f"tool.{axis}": 5e-3 for axis in "xyz"},
}
TABLE_1 = [
    *np.array([4.75, 1.15, 2.42, 4.45, 2.28, 0.09, 2.22, 3.07, 3.95, 0.87, 0.82, 0.85]) / 1000,
    *np.radians([0.03, 0.08, -0.08]),
    *(0.005, 0.005, 0),
]


def commands(plane, tilt, azimuth):
    """The nominal robot's leg lengths that put the focus on a plane."""
    normals = np.column_stack(
        [np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), 0 * tilt]
    )
    geometry = Model.exact(CELL).values[CELL.robot.geometry]
    return CELL.robot.mechanism.joints_at_tilt(geometry, plane - FOCUS * np.cos(tilt), normals)


TEST_POSES = [commands(p, *np.radians(grid(range(0, 21, 5), range(0, 360, 10))).T) for p in PLANES]


def worst_errors(model, truth):
    """On the low plane and on the high one."""
    misses = (points(model, joints) - points(truth, joints) for joints in TEST_POSES)
    return [np.linalg.norm(miss, axis=1).max() for miss in misses]


def before():
    return worst_errors(
        Model.exact(CELL), robot(CELL, errors=dict(zip(BOUNDS, TABLE_1, strict=True)))
    )


def touching(truth, joints, heights):
    """The legs, lengthened alike until the probe is at these heights."""
    for _ in range(6):
        joints = joints + (heights - points(truth, joints)[:, 2])[:, None]
    return joints


def after(count, noise, runs):
    """(runs, 2) worst errors in the table's frame, whose origin is where level legs touch."""
    errors = []
    for seed in range(runs):
        generator = np.random.default_rng(seed)
        hidden = {name: generator.uniform(-bound, bound) for name, bound in BOUNDS.items()}
        unmarked = robot(CELL, errors=hidden)
        [mark] = points(unmarked, touching(unmarked, TEST_POSES[0][:1], PLANES[0]))
        truth = robot(CELL, errors={**hidden, "base.x": -mark[0], "base.y": -mark[1]})
        tilt, azimuth = (
            np.radians(20) * np.sqrt(generator.uniform(size=count)),
            generator.uniform(0, 2 * np.pi, count),
        )
        x, y, z = generator.uniform(-noise, noise, (3, count))
        joints = touching(truth, commands(PLANES[0], tilt, azimuth), PLANES[0] + z)
        seen = points(truth, joints)
        samples = Samples(LEGS, joints, {"table_x": seen[:, 0] + x, "table_y": seen[:, 1] + y})
        errors.append(worst_errors(fit(CELL, samples).model, truth))
    return np.array(errors)
