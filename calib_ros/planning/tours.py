"""Visiting poses: their order, and the timed moves between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError, UnreachableError, row_listing
from calib_ros.basics.parameters import nominal_values
from calib_ros.basics.samples import Samples
from calib_ros.estimation.model import Model
from calib_ros.kinematics.joints import Joints
from calib_ros.robot.robot import Robot

APPROACH = 0.1  # of a small step: how far a joint backs off, to arrive from a given side
_POINT_SPACING = 0.05  # seconds


def short_tour(points: Array) -> Array:
    """(N,): an order of (N, J) points in which the slowest joint has little way to go."""
    count = len(points)
    # A last stop at no distance from any other turns the open path into a round trip.
    distances = np.zeros((count + 1, count + 1))
    for column in points.T:
        np.maximum(
            distances[:count, :count],
            np.abs(column - column[:, None]),
            out=distances[:count, :count],
        )
    order, left = [count], list(range(count))
    while left:
        order.append(left.pop(int(np.argmin(distances[order[-1], left]))))
    tour, improved = np.array([*order, count]), True
    while improved:
        improved = False
        for first in range(1, count):
            before, ends, afters = tour[first - 1], tour[first:-1], tour[first + 1 :]
            savings = distances[before, tour[first]] + distances[ends, afters]
            savings -= distances[before, ends] + distances[tour[first], afters]
            if savings.max() > 1e-9:
                last = first + int(np.argmax(savings)) + 1
                tour[first:last], improved = tour[first:last][::-1].copy(), True
    return tour[1:-1]


@dataclass(frozen=True, eq=False)
class Move:
    times: Array  # (n,), seconds from its start
    positions: Array  # (n, J)
    velocities: Array  # (n, J)

    def at(self, seconds: float) -> Array:
        return np.array([np.interp(seconds, self.times, joint) for joint in self.positions.T])


def smooth_move(start: Array, end: Array, speeds: Array) -> Move:
    """Straight in joint space, from rest to rest, no joint faster than its (J,) speed."""
    duration = max(1.5 * float(np.max(np.abs(end - start) / speeds)), 2 * _POINT_SPACING)
    shares = np.linspace(0, 1, min(int(duration / _POINT_SPACING), 500) + 1)[1:, None]
    positions = end - (1 - shares**2 * (3 - 2 * shares)) * (end - start)
    return Move(
        duration * shares[:, 0], positions, 6 * shares * (1 - shares) * (end - start) / duration
    )


def move_in_agreement(robot: Robot, start: Array, end: Array, speeds: Array) -> Move:
    """Through the poses of the `smooth_move`, with surplus joints that disagree only as much as
    they do at its ends. A straight line in the joints would let cables hang, or strain links."""
    move, mechanism = smooth_move(start, end, speeds), robot.mechanism
    if not mechanism.joints.surplus:
        return move
    points, values = np.vstack([start, move.positions]), nominal_values(mechanism.parameters)
    changes, times = np.nan_to_num(mechanism.mismatch(values, points)), np.append(0, move.times)
    shares = (times / times[-1])[:, None]
    shares = shares**2 * (3 - 2 * shares)
    points = points + changes - (1 - shares) * changes[0] - shares * changes[-1]
    velocities = np.gradient(points, times, axis=0)[1:]
    velocities[-1] = 0.0
    slower = max(float(np.abs(velocities / speeds).max()), 1.0)
    return Move(slower * move.times, points[1:], velocities / slower)


def approaches(poses: Samples, joints: Joints) -> Array:
    """(N, J): where each pose is approached from. Without directions, that is the pose itself."""
    return poses.joints - poses.directions() * APPROACH * joints.small_step


def stops_of(model: Model, poses: Samples, present: Array) -> list[Array]:
    """For each pose, the (1 or 2, J) stops that lead to it: first one to approach it from, if it
    has directions. Raises unless every stop is within the limits and every move can be made."""
    if not len(poses):
        raise SampleError("The goal has no poses. Give some.")
    robot = model.cell.robot
    own = robot.mechanism.joints
    backed_off = approaches(poses, own)
    if (outside := ~(own.allow(poses.joints) & own.allow(backed_off))).any():
        raise UnreachableError(f"Beyond the joint limits: {row_listing(np.flatnonzero(outside))}.")
    path = np.vstack(
        [present, np.stack([backed_off, poses.joints], axis=1).reshape(-1, len(present))]
    )
    between = path[:-1, None] + np.linspace(0, 1, 11)[1:, None] * np.diff(path, axis=0)[:, None]
    tips = robot.tip_poses(model.robot_values, model.rows(between.reshape(-1, len(present))))
    if (blocked := np.isnan(tips[:, 0, 0]).reshape(len(poses), -1).any(axis=1)).any():
        raise UnreachableError(
            "The mechanism cannot be assembled at, or on the way to, "
            f"{row_listing(np.flatnonzero(blocked))}."
        )
    return [
        np.array([end] if (via == end).all() else [via, end])
        for via, end in zip(backed_off, poses.joints, strict=True)
    ]
