"""Cable robots whose lengths come from formulas of their own, apart from the package's."""

import numpy as np
from scipy.spatial.transform import Rotation

from calib_ros import Samples, calibrate
from calib_ros.analysis.uncertainty import error_map
from calib_ros.basics.samples import POSE_COLUMNS
from scenarios.common import aligned_error, points, rms, shipped

NOISE = 1e-4
REACH = {
    "cable_planar": [1.1, 0.7, 0, 0, 0, 0],
    "cable_platform": [0.7, 0.5, 0.5, 0.15, 0.15, 0.15],
}


class Robot:
    """Anchors and lengths have one sigma of `tape`, and the winches' gains of `winch`."""

    def __init__(self, name, seed, tape=0.05, winch=0.0):
        self.generator, self._reach = np.random.default_rng(seed), np.array(REACH[name])
        drawn = shipped(name).document["mechanism"]
        self._names, self._home = tuple(drawn["joints"]), np.array(drawn["home"])
        anchors, count = np.array(drawn["base_points"], dtype=float), len(self._names)
        self._points = np.array(drawn.get("platform_points", np.zeros((count, 3))))
        zeros = drawn.get(
            "leg_lengths", np.linalg.norm(self._home + self._points - anchors, axis=1)
        )
        self._anchors = anchors + self.generator.normal(0, tape, (count, 3)) * (self._reach[:3] > 0)
        self._zeros = zeros + self.generator.normal(0, tape, count)
        self._gains = 1 + self.generator.normal(0, winch, count)
        self._points = (
            self._points + self.generator.normal(0, 1e-3, (count, 3)) * self._points.any()
        )

    def samples(self, count, length_noise=0.0, tracker_noise=0.0):
        moves = self.generator.uniform(-self._reach, self._reach, (count, 6))
        places, turns = self._home + moves[:, :3], Rotation.from_rotvec(moves[:, 3:])
        ends = places[:, None] + np.einsum("nij,cj->nci", turns.as_matrix(), self._points)
        joints = (np.linalg.norm(ends - self._anchors, axis=2) - self._zeros) / self._gains
        noise = self.generator.normal(0, tracker_noise, (2, count, 3))
        seen = np.hstack(
            [places + noise[0], (Rotation.from_rotvec(4 * noise[1]) * turns).as_quat()]
        )
        joints = joints + self.generator.normal(0, length_noise, joints.shape)
        return Samples(self._names, joints, dict(zip(POSE_COLUMNS, seen.T, strict=True)))


def positions(samples):
    return np.column_stack([samples.columns[axis] for axis in "xyz"])


def with_tracker(seed, terms="auto"):
    """The held-out error over the tracker's noise floor, the true error, and the calibration."""
    robot = Robot("cable_platform", seed, winch=0.05)
    cell = shipped(
        "cable_platform", mechanism={"joint_terms": terms}, measurements=[{"type": "pose"}]
    )
    calibration = calibrate(cell, robot.samples(100, tracker_noise=NOISE))
    noisy, exact = robot.samples(300, tracker_noise=NOISE), robot.samples(100)
    held_out, true = (rms(points(calibration.model, s) - positions(s)) for s in (noisy, exact))
    return held_out / (3**0.5 * NOISE), true, calibration


def by_closure(name, seed, states_noise, terms=()):
    """The true and the stated error after a rigid alignment, and the calibration.

    Noise that the cell states is the encoders', and is not in the stated error, nor in the test.
    """
    robot, closure = (
        Robot(name, seed),
        {"type": "closure", "noise": NOISE if states_noise else None},
    )
    cell = shipped(name, mechanism={"joint_terms": list(terms)}, measurements=[closure])
    calibration = calibrate(cell, robot.samples(200, NOISE))
    new = robot.samples(200, NOISE * (not states_noise))
    true = aligned_error(points(calibration.model, new), positions(new))
    return true, rms(error_map(calibration.model, new).relative[:, None]), calibration
