"""Notash, Horne and Lee: the constraining linkage."""

import numpy as np

from calib_ros import Model, Samples, calibrate, validate
from calib_ros.basics.samples import POSE_COLUMNS, named
from calib_ros.geometry import transforms
from scenarios.common import robot, shipped

# Joint angles in degrees, then the position in mm, with the table's two misprints fixed.
TABLE_2 = np.array(
    [
        [0, 0, 0, 0, 1209.250, 0, 0],
        [0, 0, 0, -90, 1090.650, -118.600, 0],
        [0, 0, -30, 0, 1128.685, -300.675, 0],
        [0, 0, 0, -30, 1193.361, -59.300, 0],
        [30, 0, -30, 0, 1127.807, 303.950, 0],
        [30, 0, -30, -90, 1009.207, 185.350, 0],
        [0, 30, 0, 0, 1127.807, 0, 303.950],
    ]
)
EQUATION_13 = [[-0.0144, 0.0136, -0.9998], [0.5813, -0.8135, -0.0194], [-0.8136, -0.5814, 0.0038]]
TABLE_4_BASE = np.array([[1.081263, 0.231071, -0.294556], [-1.534, 0.938, 1.621]])
TABLE_4 = {
    **{"q1.theta": 0.077, "q2.theta": -0.019, "q2.a": 0.5979},
    **{"coupler.d": 0.010, "coupler.a": -0.009647, "drop.d": -0.103621},
    **{"q4.theta": -0.086, "q4.a": 0.49275, "q4.alpha": -0.005, "q4.beta": 0.006},
    **{"q5.theta": -0.030, "q5.a": 0.119421, "q5.alpha": -0.001, "q5.beta": 0.017},
}
RADIANS_PER_COUNT = 2 * np.pi / np.array([1072000, -1072000, 6760, -797.6])


def drawing():
    """The largest differences from Table 2 and from equation 13."""
    model = Model.exact(shipped("notash_linkage"))
    base_from_world = transforms.inverse(model.world_from_base)
    poses = base_from_world @ model.poses(np.radians(TABLE_2[:, :4]) / RADIANS_PER_COUNT)
    return {
        "table_2": np.abs(poses[:, :3, 3] - TABLE_2[:, 4:] / 1000).max(),
        "equation_13": np.abs(base_from_world[:3, :3] - EQUATION_13).max(),
    }


def experiment(seed, *, true_gear=1.69, joint_terms=()):
    """Table 4's robot with whole encoder counts: 60 poses to fit, and 49 to validate."""
    cell, generator = shipped("notash_linkage"), np.random.default_rng(seed)
    truth = robot(cell, TABLE_4, base=transforms.inverse(transforms.from_xyz_rpy(*TABLE_4_BASE)))
    joints = cell.robot.mechanism.random_joints(generator, 109)
    noise = generator.normal(size=(109, 6)) * np.repeat([0.35e-3 / 3**0.5, 2.5e-3], 3)
    seen = transforms.to_xyz_quaternion(transforms.displaced(truth.poses(joints), noise))
    counts = np.round(joints * [1, 1, true_gear / 1.69, 1])
    samples = Samples(cell.joint_names, counts, named(POSE_COLUMNS, seen))
    fitted = shipped("notash_linkage", mechanism={"joint_terms": list(joint_terms)})
    calibration = calibrate(fitted, samples[:60])
    return {
        "before": validate(Model.exact(cell), samples[60:])[0].rms,
        "validation": validate(calibration.model, samples[60:])[0].rms,
        "calibration": calibration,
    }
