"""The poses of ISO 9283's test of pose accuracy and repeatability."""

from __future__ import annotations

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError
from calib_ros.basics.samples import Samples
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model
from calib_ros.geometry import rotations, transforms
from calib_ros.planning.collisions import Collisions
from calib_ros.planning.reaching import dexterity, directions_along, inverse_kinematics

CYCLES = 30
# P1 is the centre. The others lie on the diagonals of one inclined plane, a tenth of a diagonal's
# length from its ends.
_POINTS = 0.4 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, 1], [-1, -1, -1], [-1, 1, -1]])
_CYCLE = [4, 3, 2, 1, 0]  # from P1
_SEEDS, _TRIED = 1000, 40


def iso_cube(cell: Cell, box: Array, rpy: Array | None = None, *, seed: int = 0) -> Samples:
    """P5 to P1 thirty times, for a (2, 3) box in the base. Each row's `group` names its pose.

    The tool keeps one orientation: `rpy` in the base, or else one that reaches all five well.
    """
    if not (np.isfinite(box).all() and np.ptp(box, axis=0).all()):
        raise CellError("The cube needs a box with a size along each axis.")
    model, generator = Model.exact(cell.with_terms([])), np.random.default_rng(seed)
    robot, base = model.cell.robot, model.world_from_base
    points = transforms.apply(base, box.mean(axis=0) + _POINTS * np.ptp(box, axis=0))
    seeds = robot.mechanism.random_joints(generator, _SEEDS)
    poses = model.poses(seeds)
    if rpy is not None:
        wanted = transforms.from_parts(base[:3, :3] @ rotations.from_rpy(rpy), points[0])
        distances = np.linalg.norm(
            transforms.difference(poses, wanted) * np.repeat([1, 0.3], 3), axis=1
        )
        poses[:, :3, :3] = wanted[:3, :3]
    else:
        distances = np.linalg.norm(poses[:, :3, 3] - points[0], axis=1)
        if robot.mechanism.is_parallel:
            # A platform reaches furthest when it is level.
            poses[:, :3, :3] = transforms.mean(poses)[:3, :3]
    tries = (_reached(model, seeds[i], poses[i], points) for i in np.argsort(distances)[:_TRIED])
    collisions, found = Collisions(cell), [joints for joints in tries if joints is not None]
    found = [own for own in found if not any(collisions.of_moves(np.roll(own, 1, axis=0), own))]
    if not found:
        raise CellError(
            "The robot does not reach all five poses of that cube with one orientation, clear of "
            "collisions. Choose a smaller box, or another place or orientation."
        )
    best = max(found, key=lambda joints: _firmness(model, joints))
    order = np.tile(_CYCLE, CYCLES)
    samples = model.rows(best[order]).with_label("group", np.char.add("P", (order + 1).astype(str)))
    if cell.robot.has_backlash and not cell.chooses_terms:
        directions = directions_along(best[np.append(0, order)])[1:]
        samples = samples.with_directions(directions)
    return cell.corrections.marked(samples)


def _reached(model: Model, seed: Array, pose: Array, points: Array) -> Array | None:
    """(5, J), all on the branch of the centre."""
    targets = transforms.from_parts(pose[:3, :3], points)
    # A robot of fewer than six joints cannot choose its orientation.
    tolerance = 1e-6 if len(seed) >= 6 else np.inf
    centre = inverse_kinematics(model, targets[:1], seed[None], rotation_tolerance=tolerance)
    if centre.refusals:
        return None
    seeds = np.repeat(centre.joints, len(points), axis=0)
    found = inverse_kinematics(model, targets, seeds, rotation_tolerance=tolerance)
    return None if found.refusals else found.joints


def _firmness(model: Model, joints: Array) -> float:
    """Well away from singularities, with little joint travel."""
    own = model.cell.robot.mechanism.joints
    slopes = model.cell.robot.joint_jacobian(model.robot_values, model.rows(joints))[1]
    return float(
        dexterity(slopes, own).min() / (1 + 0.1 * (np.ptp(joints, axis=0) / own.small_step).max())
    )
