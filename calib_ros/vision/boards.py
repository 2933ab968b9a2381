"""The kinds of printed board, with their points and their ink.

A board's frame is OpenCV's: seen from the front, x runs right, y down, and z into the board.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import suggest
from calib_ros.basics.settings import Section
from calib_ros.vision.opencv import DICTIONARIES, marker_cells

_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_MOST = 40  # along one side


@dataclass(frozen=True, eq=False)
class Board:
    kind: str  # charuco, chessboard, circles, aruco or apriltag
    counts: tuple[int, int]  # along x and y: of squares, inner corners, circles or markers
    pitch: float  # metres from one to the next
    feature: float = 0.0  # a marker's side, or a circle's diameter
    dictionary: str = ""
    first_id: int = 0
    is_staggered: bool = False

    @classmethod
    def read(cls, section: Section, *other_keys: str) -> Board:
        kind = section.choice("type", ("charuco", "chessboard", "circles", "aruco", "apriltag"))
        if kind == "chessboard":
            section.allow(*other_keys, "type", "corners", "square")
            return cls(kind, _counts(section, "corners", 3), section.size("square"))
        if kind == "circles":
            section.allow(*other_keys, "type", "circles", "spacing", "diameter", "asymmetric")
            pitch, is_staggered = section.size("spacing"), section.flag("asymmetric")
            nearest = pitch * (2**0.5 if is_staggered else 1.0)
            if (diameter := section.positive("diameter") or nearest / 2) >= nearest:
                raise section.error("diameter", "makes the circles touch. Check it and `spacing`.")
            return cls(kind, _counts(section, "circles", 3), pitch, diameter, "", 0, is_staggered)
        own = ("squares", "square") if kind == "charuco" else ("markers", "gap")
        section.allow(*other_keys, "type", *own, "marker", "dictionary", "first_id")
        marker, counts = (
            section.size("marker"),
            _counts(section, own[0], 1 + 2 * (kind == "charuco")),
        )
        if kind == "charuco" and marker >= section.size("square"):
            raise section.error("marker", "must be smaller than `square`.")
        pitch = section.size("square") if kind == "charuco" else marker
        if kind != "charuco":
            pitch += section.size("gap") if counts != (1, 1) or "gap" in section else marker / 4
        if not (first := section.number("first_id", 0)).is_integer() or first < 0:
            raise section.error("first_id", "must be a whole number, not negative.")
        board = cls(kind, counts, pitch, marker, _dictionary(section, kind), int(first))
        if board.first_id + len(board.markers()) > DICTIONARIES[board.dictionary]:
            raise section.error("dictionary", "has too few markers for this board.")
        return board

    @property
    def names(self) -> tuple[str, ...]:
        if self.kind in ("aruco", "apriltag"):
            ids = range(self.first_id, self.first_id + len(self.markers()))
            return tuple(f"m{marker}_{corner}" for marker in ids for corner in range(4))
        return tuple(f"p{number}" for number in range(len(self.points)))

    @property
    def points(self) -> Array:
        """(n, 2), row after row."""
        if self.kind in ("aruco", "apriltag"):
            return self.markers().reshape(-1, 2)
        if self.kind == "charuco":
            return self.pitch * (1 + _grid(self.counts[0] - 1, self.counts[1] - 1))
        places = _grid(*self.counts)
        if self.is_staggered:
            places[:, 0] = 2 * places[:, 0] + places[:, 1] % 2
        return self.pitch * places

    @property
    def bounds(self) -> Array:
        """(2, 2): the lowest and the highest corner of its ink."""
        points = self.points
        beyond = {"charuco": self.pitch, "chessboard": self.pitch, "circles": self.feature / 2}
        margin = beyond.get(self.kind, 0.0)
        return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])

    def markers(self, *, first_is_white: bool = False) -> Array:
        """(m, 4, 2) corners, in the order of their ids.

        Before OpenCV 4.6, a ChArUco board with an even number of rows began with a white square.
        """
        places, inset = _grid(*self.counts), 0.0
        if self.kind == "charuco":
            places = places[places.sum(axis=1) % 2 != first_is_white]
            inset = (self.pitch - self.feature) / 2
        return self.pitch * places[:, None] + inset + self.feature * _CORNERS

    def black_squares(self) -> Array:
        """(k, 3): the lowest corner and the side of each. Those of markers need OpenCV."""
        found = [np.empty((0, 3))]
        if self.kind in ("charuco", "chessboard"):
            places = _grid(*np.add(self.counts, self.kind == "chessboard"))
            corners = self.bounds[0] + self.pitch * places[places.sum(axis=1) % 2 == 0]
            found.append(np.column_stack([corners, np.full(len(corners), self.pitch)]))
        for number, (corner, *_) in enumerate(self.markers() if self.dictionary else ()):
            cells = marker_cells(self.dictionary, self.first_id + number)
            side = self.feature / len(cells)
            corners = corner + side * np.argwhere(cells)[:, ::-1]
            found.append(np.column_stack([corners, np.full(len(corners), side)]))
        return np.concatenate(found)

    def black_circles(self) -> Array:
        """(k, 3): the centre and the radius of each."""
        centres = self.points[: None if self.kind == "circles" else 0]
        return np.column_stack([centres, np.full(len(centres), self.feature / 2)])


def _grid(columns: int, rows: int) -> Array:
    return np.indices((rows, columns)).reshape(2, -1).T[:, ::-1].astype(float)


def _counts(section: Section, key: str, least: int) -> tuple[int, int]:
    counts = section.array(key, (2,))
    if (counts % 1).any() or counts.min() < least or counts.max() > _MOST:
        raise section.error(key, f"must be [columns, rows], each from {least} to {_MOST}.")
    return int(counts[0]), int(counts[1])


def _dictionary(section: Section, kind: str) -> str:
    given = section.text("dictionary", "APRILTAG_36H11" if kind == "apriltag" else None)
    name = given.upper().removeprefix("DICT_").removeprefix("TAG")
    for each in (name, f"APRILTAG_{name}"):
        if each in DICTIONARIES:
            return each
    raise section.error("dictionary", f"cannot be '{given}'. {suggest(given, DICTIONARIES)}")
