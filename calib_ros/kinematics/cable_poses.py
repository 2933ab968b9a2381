"""The pose that suits all of a cable robot's lengths best, and its exact derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations, transforms
from calib_ros.kinematics.cable_paths import Paths, Pulleys, paths

# Each is (the longest step in radians or cable lengths, the most steps); the second retries.
_SCHEDULES = ((0.25, 40), (0.02, 300))
_FROM_NEAR = (0.02, 5)  # too little to reach another assembly
_SETTLED = 1e-12  # likewise
_LAST_STEP = 1e-8  # Newton's method squares the error
_SINGULAR = 1e-5  # of the determinant at home
_STRAINED = 0.2  # in cable lengths: lengths that disagree by more give no pose


@dataclass(frozen=True, eq=False)
class Rigging:
    """Coordinates are (N, 6): x, y, z, then yaw, pitch and roll. Only the `free` ones change."""

    anchors: Array  # (n, 3)
    points: Array  # (n, 3), in the platform
    pulleys: Pulleys | None
    free: Array  # (F,) indices, rising

    def at(self, coordinates: Array) -> Stance:
        turns, axes = _turned(coordinates[:, 3:])
        arms = self.points @ rotations.transposed(turns)
        ways = paths(arms + coordinates[:, None, :3] - self.anchors, self.pulleys)
        axes = axes[:, :, self.free[self.free > 2] - 3]
        slopes = self.slopes_along(ways.along, arms, axes)
        return Stance(self, coordinates, turns, axes, arms, ways, slopes)

    def slopes_along(self, directions: Array, arms: Array, axes: Array) -> Array:
        """(N, n, F): each point's move in its (N, n, 3) direction, by the free coordinates."""
        parts = [directions[..., self.free[self.free < 3]]]
        if axes.size:
            parts.append(rotations.cross(arms, directions) @ axes)
        return np.concatenate(parts, axis=2)

    def solve(self, lengths: Array, home: Array, size: float, near: Array | None = None) -> Array:
        """(N, 6) for (N, n) lengths, by steps from (6,) `home`; NaN where there is no pose.

        `near` is the (N, 6) result for nearly the same lengths, and saves steps.
        """
        found = np.full((len(lengths), 6), np.nan)
        if near is not None and (known := np.isfinite(near[:, 0] + lengths.sum(axis=1))).any():
            found[known] = self._follow(lengths[known], home, size, *_FROM_NEAR, near[known])
        for longest_step, most_steps in _SCHEDULES:
            if len(
                rows := np.flatnonzero(np.isnan(found[:, 0]) & np.isfinite(lengths).all(axis=1))
            ):
                found[rows] = self._follow(lengths[rows], home, size, longest_step, most_steps)
        return found

    def _follow(
        self,
        lengths: Array,
        home: Array,
        size: float,
        longest_step: float,
        most_steps: int,
        start: Array | None = None,
    ) -> Array:
        found, rows = np.full((len(lengths), 6), np.nan), np.arange(len(lengths))
        stance, units = self.at(home[None]), np.where(self.free < 3, size, 1.0)
        coordinates, [at_home] = np.tile(home, (len(lengths), 1)), stance.slopes
        steps = (lengths - stance.paths.lengths) @ np.linalg.pinv(at_home).T
        if start is not None:
            coordinates, steps = start.copy(), 0 * steps
        sizes = np.abs(steps / units).max(axis=1)
        for _ in range(most_steps):
            coordinates[:, self.free] += steps / np.maximum(sizes / longest_step, 1.0)[:, None]
            stance, last = self.at(coordinates), sizes
            gaps, across = stance.paths.lengths - lengths[rows], rotations.transposed(stance.slopes)
            curvature = across @ stance.slopes + 1e-13 * np.diag((size / units) ** 2)
            # Where the lengths disagree, Gauss-Newton steps close in slowly. Newton's do not.
            if len(lengths.T) > len(units) and np.median(last) < 0.02 * longest_step:
                curvature += (last < 0.1 * longest_step)[:, None, None] * stance.bending(gaps)
                is_newton = last < 0.1 * longest_step
            else:
                is_newton = np.full(len(rows), len(lengths.T) == len(units))
            steps = -np.linalg.solve(curvature, across @ gaps[..., None])[..., 0]
            sizes = np.abs(steps / units).max(axis=1)
            if (done := sizes < np.where(is_newton, _LAST_STEP, _SETTLED)).any():
                good = done & (np.abs(gaps).max(axis=1) < _STRAINED * size)
                good[good] = self.is_as_at_home(stance.slopes[good], at_home)
                found[rows[good]] = coordinates[good]
                found[np.ix_(rows[good], self.free)] += steps[good]
            if not (going := ~done & (np.abs(coordinates[:, 3:]).max(axis=1) < np.pi)).any():
                break
            rows, coordinates, steps, sizes = (a[going] for a in (rows, coordinates, steps, sizes))
        return found

    def is_as_at_home(self, slopes: Array, at_home: Array, least: float = _SINGULAR) -> Array:
        """(N,): neither singular, nor beyond a singularity, such as the plane of the anchors."""
        is_square = len(at_home) == len(self.free)
        shifts = slice(None if is_square else int(np.sum(self.free < 3)))
        sides = np.linalg.det(at_home[:, shifts].T @ slopes[..., shifts])
        volumes = np.linalg.det(rotations.transposed(slopes) @ slopes)
        return (sides > 0) & (volumes > least**2 * np.linalg.det(at_home.T @ at_home))


@dataclass(frozen=True, eq=False)
class Stance:
    rigging: Rigging
    coordinates: Array  # (N, 6)
    turns: Array  # (N, 3, 3)
    axes: Array  # (N, 3, R): of the free rotations
    arms: Array  # (N, n, 3): from the platform's origin to its points
    paths: Paths
    slopes: Array  # (N, n, F): of the lengths by the free coordinates

    @property
    def poses(self) -> Array:
        return transforms.from_parts(self.turns, self.coordinates[:, :3])

    @property
    def twists(self) -> Array:
        """(N, 6, F) at the base's origin, for each free coordinate."""
        found = np.tile(np.eye(6)[:, self.rigging.free], (len(self.turns), 1, 1))
        turning = slice(found.shape[2] - self.axes.shape[2], None)
        found[:, 3:, turning] = self.axes
        found[:, :3, turning] = rotations.skew(self.coordinates[:, :3]) @ self.axes
        return found

    def bending(self, gaps: Array) -> Array:
        """(N, F, F): the lengths' second derivatives, weighted by (N, n) gaps."""
        weights, count = gaps / self.paths.free, self.axes.shape[2]
        shifts, across = self.slopes.shape[2] - count, rotations.transposed(self.slopes)
        # Each point's move, squared, less its part along the cable.
        found = -(across * weights[:, None]) @ self.slopes
        found[:, range(shifts), range(shifts)] += weights.sum(axis=1)[:, None]
        if count:
            weighted = rotations.transposed(self.arms * weights[..., None])
            mixed = -(rotations.skew(weighted.sum(axis=2)) @ self.axes)[
                :, self.rigging.free[:shifts]
            ]
            found[:, :shifts, shifts:] += mixed
            found[:, shifts:, :shifts] += rotations.transposed(mixed)
            moment = rotations.transposed(self.arms * gaps[..., None]) @ self.paths.along
            inertia, upper = (
                rotations.transposed(self.axes) @ _less_trace(each) @ self.axes
                for each in (weighted @ self.arms, moment)
            )
            # Each rotation turns the axes of those after it, but not of those before.
            turned = np.triu(upper) + rotations.transposed(np.triu(upper, 1))
            found[:, shifts:, shifts:] += turned - inertia
        if (normals := self.paths.normals) is not None and self.paths.across is not None:
            aside = self.rigging.slopes_along(normals, self.arms, self.axes)
            extra = gaps * self.paths.across - weights
            found += (rotations.transposed(aside) * extra[:, None]) @ aside
        return found

    def by_lengths(self, gaps: Array) -> Array:
        """(N, F, n): the best coordinates' derivatives by the lengths."""
        across = rotations.transposed(self.slopes)
        return np.linalg.solve(across @ self.slopes + self.bending(gaps), across)

    def by_geometry(self, gaps: Array) -> Array:
        """(N, F, n, 7): likewise by each cable's anchor, point and length.

        The best pose has no net pull of the gaps, and a change of the geometry keeps it so.
        """
        (moves, bent), along = self._moves(gaps), self.paths.along[:, :, None]
        across = rotations.transposed(self.slopes)
        inverse = np.linalg.inv(across @ self.slopes + self.bending(gaps))
        pulls = np.empty((*moves.shape[:3], 7))
        pulls[..., :3] = self.slopes[..., None] * along + bent
        pulls[..., 3:6], pulls[..., 6] = -pulls[..., :3], self.slopes
        if count := self.axes.shape[2]:
            turned = rotations.cross(along, rotations.transposed(self.axes)[:, None])
            pulls[:, :, -count:, 3:6] -= gaps[..., None, None] * turned
            pulls[..., 3:6] = pulls[..., 3:6] @ self.turns[:, None]
        flat = inverse @ pulls.swapaxes(1, 2).reshape(*inverse.shape[:2], 7 * gaps.shape[1])
        return flat.reshape(*inverse.shape[:2], gaps.shape[1], 7)

    def _moves(self, gaps: Array) -> tuple[Array, Array]:
        """(N, n, F, 3): each point's move by each coordinate, and how that bends its gap's pull."""
        moves = np.empty((*self.slopes.shape, 3))
        shifts = self.slopes.shape[2] - self.axes.shape[2]
        moves[:, :, :shifts] = np.eye(3)[self.rigging.free[:shifts]]
        axes = rotations.transposed(self.axes)[:, None]
        moves[:, :, shifts:] = rotations.cross(axes, self.arms[:, :, None])
        return moves, gaps[..., None, None] * self.paths.curved(moves)


def _less_trace(matrices: Array) -> Array:
    return matrices - np.einsum("nii->n", matrices)[:, None, None] * np.eye(3)


def coordinates_of(poses: Array) -> Array:
    return np.hstack([poses[:, :3, 3], rotations.to_rpy(poses[:, :3, :3])[:, ::-1]])


def _turned(angles: Array) -> tuple[Array, Array]:
    """(N, 3, 3) rotations for yaw, pitch and roll; and the axis of each, as a column."""
    (cy, cp, cr), (sy, sp, sr) = np.cos(angles.T), np.sin(angles.T)
    zero, one = 0 * cy, 0 * cy + 1
    turns = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    axes = [[zero, -sy, cy * cp], [zero, cy, sy * cp], [one, zero, -sp]]
    both = np.ascontiguousarray(np.array([turns, axes]).transpose(0, 3, 1, 2))
    return both[0], both[1]
