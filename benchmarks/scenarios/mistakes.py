"""Set-up mistakes on five robots. They are made here with SciPy, apart from the product's fixes."""

import re
import tempfile
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from calib_ros import CalibError, Samples, SimulatedCell, calibrate, cell_from_dict, load_samples
from calib_ros.estimation.fit import fit
from scenarios.common import CELLS, points, rms, shipped

QUARTER = np.pi / 2
# A six-joint arm with a spherical wrist, and a SCARA.
ARM = {
    "type": "dh",
    "rows": [
        {"joint": "a1", "d": 0.4, "a": 0.15, "alpha": -QUARTER},
        {"joint": "a2", "theta": -QUARTER, "a": 0.6},
        {"joint": "a3", "a": 0.12, "alpha": -QUARTER},
        {"joint": "a4", "d": 0.72, "alpha": QUARTER},
        {"joint": "a5", "alpha": -QUARTER},
        {"joint": "a6", "d": 0.085},
    ],
    "joint_limits": [[-1.6, 1.6], [-0.8, 1.2], [-1.2, 0.9], [-2.5, 2.5], [-1.9, 1.9], [-3, 3]],
}
SCARA = {
    "type": "dh",
    "rows": [
        {"joint": "shoulder", "d": 0.35, "a": 0.35},
        {"joint": "elbow", "a": 0.25, "alpha": np.pi},
        {"joint": "quill", "type": "prismatic"},
        {"joint": "roll"},
    ],
    "joint_limits": [[-1.4, 1.4], [0.3, 2.3], [0, 0.2], [-2.8, 2.8]],
}
ROBOTS = ("ur5", "arm", "scara", "stewart", "rotary_delta")
NOISE = {"tracker": (5e-5, 2e-4), "camera": (5e-4, 2e-3)}
COUNT = 40


@cache
def cell_of(robot, measurement):
    measurements = [{"type": measurement}]
    if own := {"arm": ARM, "scara": SCARA}.get(robot):
        return cell_from_dict({"mechanism": own, "measurements": measurements})
    return shipped(robot, measurements=measurements)


@dataclass
class Recording:
    """What the cell recorded. A mistake changes it in place."""

    cell: object
    joints: np.ndarray
    poses: np.ndarray  # (N, 4, 4), with noise
    generator: np.random.Generator
    as_recorded = staticmethod(lambda joints: joints)  # what becomes of any true joint values
    quaternion = "xyzw"
    angles = None  # the true form of a table's angles, which its layout takes for rpy

    @property
    def slides(self):
        return self.cell.robot.mechanism.joints.slides

    def pick(self, options):
        return options[self.generator.integers(len(options))]

    def direction(self):
        vector = self.generator.normal(size=3)
        return vector / np.linalg.norm(vector)

    def misread(self, change):
        self.joints, self.as_recorded = change(self.joints), change

    def samples(self, cell):
        columns = dict(zip("xyz", self.poses[:, :3, 3].T, strict=True))
        if "qw" not in cell.measurements[0].columns:
            return Samples(cell.joint_names, self.joints, columns)
        turns = Rotation.from_matrix(self.poses[:, :3, :3])
        if self.angles is None:
            values = turns.as_quat()[:, ["xyzw".index(part) for part in self.quaternion]]
            columns |= zip(("qx", "qy", "qz", "qw"), values.T, strict=True)
            return Samples(cell.joint_names, self.joints, columns)
        angles = turns.as_rotvec() if self.angles == "vector" else turns.as_euler(self.angles)
        with tempfile.TemporaryDirectory() as folder:
            path, header = Path(folder) / "s.csv", ",".join([*cell.joint_names, *"xyzabc"])
            rows = np.hstack([self.joints, self.poses[:, :3, 3], angles])
            np.savetxt(path, rows, delimiter=",", header=header, comments="")
            return load_samples(path, cell)


def sign(it):
    signs = np.ones(len(it.slides))
    signs[it.generator.integers(len(signs))] = -1
    it.misread(lambda joints: signs * joints)
    return "sign"


def signs(it):
    chosen = it.generator.permutation(len(it.slides)) < it.generator.integers(2, len(it.slides) + 1)
    it.misread(lambda joints: np.where(chosen, -joints, joints))
    return "sign"


def swapped(it):
    order, pair = np.arange(len(it.slides)), it.generator.permutation(len(it.slides))[:2]
    order[pair] = pair[::-1]
    it.misread(lambda joints: joints[:, order])
    return "order"


def rotated(it):
    places = it.pick([1, -1])
    it.misread(lambda joints: np.roll(joints, places, axis=1))
    return "order"


def zero(it):
    if it.slides.all():
        return None
    offset = np.eye(len(it.slides))[it.pick(np.flatnonzero(~it.slides))]
    offset = offset * it.pick([QUARTER, -QUARTER, np.pi])
    it.misread(lambda joints: joints + offset)
    return "zero"


def coupling(it):
    if it.cell.document["mechanism"]["type"] not in ("dh", "urdf"):
        return None
    turning = np.flatnonzero(~it.slides)
    place, matrix = it.generator.integers(1, len(turning)), np.eye(len(it.slides))
    matrix[turning[place], turning[place - 1]] = it.pick([1, -1])
    it.misread(lambda joints: joints @ matrix.T)
    return "coupling"


def whole_lengths(it):
    if (lengths := it.cell.document["mechanism"].get("leg_lengths")) is None:
        return None
    it.misread(lambda joints: joints + lengths)
    return "zero"


def lead(it):
    chosen = np.eye(len(it.slides), dtype=bool)[it.generator.integers(len(it.slides))]
    if it.slides.any():
        chosen = it.pick([it.slides, np.eye(len(chosen))[it.pick(np.flatnonzero(it.slides))] > 0])
    gains = np.where(chosen, it.pick([0.5, 0.8, 1.05, 1.25, 2.0]), 1.0)
    it.misread(lambda joints: gains * joints)
    return "gain"


def joint_units(it):
    it.misread(lambda joints: joints * np.where(it.slides, 1e3, 180 / np.pi))
    return "units"


def length_units(it):
    it.poses[:, :3, 3] /= it.pick([1e-3, 1e-2, 0.0254])
    return "units"


def scale(it):
    it.poses[:, :3, 3] *= 1 + it.pick([1, -1]) * it.generator.uniform(0.02, 0.15)
    return "scale"


def mirrored(it):
    mirror = np.diag([1, 1, -1, 1.0])
    it.poses = mirror @ it.poses @ mirror
    return "mirror"


def quaternion_order(it):
    it.quaternion = "wxyz"
    return "quaternion" if it.cell.sees_orientation else None


def euler_order(it):
    it.angles = it.pick(["ZYX", "XYZ", "ZYZ", "vector"])
    table = {"rotation": {"form": "rpy", "columns": list("abc")}}
    it.cell = cell_from_dict({**it.cell.document, "table": table}, folder=CELLS)
    return "euler" if it.cell.sees_orientation else None


def inverted(it):
    it.poses = np.linalg.inv(it.poses)
    return "inverted" if it.cell.sees_orientation else None


def row_shift(it):
    rows, step = np.arange(COUNT), it.pick([1, -1])
    it.poses = it.poses[
        np.where(rows < it.generator.integers(1, COUNT - 3), rows, rows + step) % COUNT
    ]
    return "shift"


def _move(it, frame, shares):
    """The truth is the last row's, so it is the earlier rows that are displaced."""
    size = 10 ** it.generator.uniform(-2.5, -1.3)
    turn = it.direction() * size * it.pick([0.0, 0.5])
    moves = np.tile(np.eye(4), (COUNT, 1, 1))
    moves[:, :3, :3] = Rotation.from_rotvec(np.outer(shares, turn)).as_matrix()
    moves[:, :3, 3] = np.outer(shares, size * it.direction())
    it.poses = moves @ it.poses if frame == "base" else it.poses @ moves


def base_step(it):
    _move(it, "base", np.arange(COUNT) < it.generator.integers(3, COUNT - 3))
    return "base_step"


def tool_step(it):
    _move(it, "tool", np.arange(COUNT) < it.generator.integers(3, COUNT - 3))
    return "tool_step"


def late_step(it):
    frame = it.pick(["base", "tool"])
    _move(it, frame, np.arange(COUNT) < COUNT - it.generator.integers(3, 6))
    return f"{frame}_step"


def drift(it):
    frame = it.pick(["base", "tool"])
    _move(it, frame, np.linspace(1, 0, COUNT))
    return f"{frame}_drift"


MISTAKES = (
    *(sign, signs, swapped, rotated, zero, coupling, whole_lengths, lead, joint_units),
    *(length_units, scale, mirrored, quaternion_order, euler_order, inverted),
    *(row_shift, base_step, tool_step, late_step, drift),
)


@dataclass
class Outcome:
    passes: bool
    mistakes: tuple  # that it names
    message: str
    error: float  # the true one
    stated: float
    seconds: float


@dataclass
class Run:
    kind: str
    matters: bool
    clean: Outcome
    bad: Outcome
    advised: list[Outcome]  # with the printed fix of each named cause, true or not

    @property
    def fixed(self):
        """The outcome with the fix of the true cause, if that was named."""
        pairs = zip(self.advised, self.bad.mistakes, strict=True)
        return next((own for own, mistake in pairs if self.kind in mistake.kinds), None)

    @property
    def misleads(self):
        return any(map(self.is_wrong, self.advised))

    @property
    def is_named(self):
        return any(self.kind in mistake.kinds for mistake in self.bad.mistakes)

    def is_wrong(self, outcome):
        return outcome.passes and outcome.error > 3 * max(outcome.stated, self.clean.error)


def recorded(robot, measurement, noise, seed):
    """A simulated cell, and what it records without any mistake."""
    cell, (position, rotation) = cell_of(robot, measurement), NOISE[noise]
    simulated, generator = SimulatedCell(cell, seed=seed), np.random.default_rng([seed, 1])
    joints = simulated.random_joints(COUNT)
    poses = simulated.truth.poses(joints)
    turns = Rotation.from_rotvec(generator.normal(0, rotation, (COUNT, 3))).as_matrix()
    poses[:, :3, :3] = turns @ poses[:, :3, :3]
    poses[:, :3, 3] += generator.normal(0, position, (COUNT, 3))
    return simulated, Recording(cell, joints, poses, generator)


def outcome(cell, recording, simulated, probes):
    samples, started = recording.samples(cell), time.process_time()
    try:
        result = calibrate(cell, samples)
    except CalibError as error:
        named = getattr(getattr(error, "diagnosis", None), "mistakes", ())
        return Outcome(False, named, str(error), np.inf, np.inf, time.process_time() - started)
    seconds, verdict, error, stated = time.process_time() - started, result.verdict, np.inf, np.inf
    if verdict.fit_to_apply:
        error, stated = _errors(result.model, recording, simulated, probes)
    named = result.diagnosis.mistakes if result.diagnosis else ()
    message = " ".join([*verdict.refusals, *verdict.warnings])
    return Outcome(verdict.fit_to_apply, named, message, error, stated, seconds)


def run(robot, measurement, noise, mistake, seed):
    """None where the mistake cannot be made on that cell."""
    simulated, good = recorded(robot, measurement, noise, seed)
    bad, probes = replace(good, poses=good.poses.copy()), simulated.random_joints(50)
    if (kind := mistake(bad)) is None:
        return None
    clean, found = (outcome(each.cell, each, simulated, probes) for each in (good, bad))
    try:
        unchecked = fit(bad.cell, bad.samples(bad.cell), most_iterations=8).model
        matters = (
            not found.passes or _errors(unchecked, bad, simulated, probes)[0] > 3 * clean.error
        )
    except CalibError:
        matters = True
    advised = [outcome(as_advised(bad.cell, m), bad, simulated, probes) for m in found.mistakes]
    return Run(kind, matters, clean, found, advised)


def as_advised(cell, mistake):
    lines = re.search(r"cell file[^:]*: (`.*?`)\.", mistake.advice)[1]
    settings = yaml.safe_load("\n".join(re.findall("`(.*?)`", lines)))
    return cell_from_dict({**cell.document, **settings}, folder=CELLS)


def _errors(model, recording, simulated, probes):
    """The true and the stated RMS error, for joint values as that cell records them."""
    rows = Samples(model.cell.joint_names, recording.as_recorded(probes))
    try:
        prediction = model.predict(model.cell.corrections.applied(rows))
    except CalibError:
        return np.inf, 0.0
    misses = prediction.world_from_tool[:, :3, 3] - points(simulated.truth, probes)
    return rms(misses), rms(prediction.sigma_position[:, None])
