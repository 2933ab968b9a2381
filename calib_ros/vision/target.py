"""What a camera looks at: named points of a rigid body."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.settings import Section
from calib_ros.geometry import point_sets, rotations, transforms
from calib_ros.vision.boards import Board

_SAME = 1e-4  # of the target's size


@dataclass(frozen=True, eq=False)
class Target:
    names: tuple[str, ...]
    points: Array  # (n, 3)
    board: Board | None = None
    scale: float = 1.0  # of the points, over the board's own sizes

    @classmethod
    def read(cls, section: Section) -> Target:
        scale = section.positive("scale") or 1.0
        if "type" in section:
            board = Board.read(section, "scale")
            return cls(board.names, scale * board.points @ np.eye(2, 3), board, scale)
        section.allow("points", "type", "scale")
        given = section.section("points")
        if not (names := tuple(given.names())):
            raise section.error("points", "is missing. Name the points, or give a board's `type`.")
        points = np.array([given.array(name, (3,)) for name in names])
        if len(np.unique(points, axis=0)) < len(points):
            raise section.error("points", "has two in one place. Check them.")
        return cls(names, scale * points, None, scale)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(f"{name}.{axis}" for name in self.names for axis in "uv")

    @cached_property
    def centre(self) -> Array:
        return self.points.mean(axis=0)

    @cached_property
    def size(self) -> float:
        """Twice the largest distance from its centre."""
        return 2 * float(np.linalg.norm(self.points - self.centre, axis=1).max())

    @cached_property
    def is_flat(self) -> bool:
        length, _, thickness = point_sets.extents(self.points)
        return bool(not point_sets.are_collinear(self.points) and thickness < 0.02 * length)

    @cached_property
    def normal(self) -> Array:
        """(3,), away from the camera: along +z, or else along +y or +x."""
        if not self.is_flat:
            return np.eye(3)[2]
        normal = point_sets.plane_normal(self.points)
        return normal * np.sign(normal @ [1e-6, 1e-3, 1])

    @cached_property
    def outline(self) -> Array:
        """(k, 3): what must be in view for all of it to be found."""
        if self.board is None:
            return self.points
        (left, top), (right, bottom) = self.scale * self.board.bounds
        return np.array([[x, y, 0] for x in (left, right) for y in (top, bottom)])

    @cached_property
    def largest_pixel(self) -> float:
        """The most metres of it that a pixel may cover, for its points to be found well."""
        if self.board is not None:
            is_coded = bool(self.board.dictionary)
            return self.scale * (self.board.feature / 24 if is_coded else self.board.pitch / 14)
        return self.size / 40 or 0.004

    @cached_property
    def symmetries(self) -> tuple[Array, Array]:
        """The (S, 3, 3) turns that carry it onto itself, no turn first; and (S, n), for each
        point, the one whose place it then takes. A detector cannot tell these apart."""
        turns, orders = [np.eye(3)], [np.arange(len(self.points))]
        if (self.board and self.board.dictionary) or point_sets.are_collinear(self.points):
            return np.array(turns), np.array(orders)
        arms, near = self.points - self.centre, _SAME * self.size
        radii = np.linalg.norm(arms, axis=1)
        first = int(radii.argmax())
        second = int(np.linalg.norm(np.cross(arms, arms[first]), axis=1).argmax())
        for one in np.flatnonzero(np.abs(radii - radii[first]) < near):
            is_alike = np.abs(arms @ arms[one] - arms[first] @ arms[second]) < near * self.size
            for other in np.flatnonzero(is_alike & (np.abs(radii - radii[second]) < near)):
                turn = rotations.nearest_rotation(arms[[one, other]].T @ arms[[first, second]])
                moved = transforms.times(arms, turn.T)
                order = np.argmax(moved @ arms.T - radii**2 / 2, axis=1)
                is_same = np.abs(moved - arms[order]).max() < near
                if is_same and (one != first or other != second):
                    turns.append(turn)
                    orders.append(order)
        return np.array(turns), np.array(orders)
