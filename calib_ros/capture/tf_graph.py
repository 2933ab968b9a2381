"""The pose between two frames, from the transforms heard on TF."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from calib_ros.capture import decoding
from calib_ros.geometry import rotations, transforms


@dataclass(frozen=True)
class _Edge:
    parent: str
    stamp: float | None  # None for a static one
    values: Sequence[float]


class TfGraph:
    def __init__(self) -> None:
        self._edges: dict[str, _Edge] = {}  # by child

    def add(self, parent: str, child: str, stamp: float | None, values: Sequence[float]) -> None:
        self._edges[child.lstrip("/")] = _Edge(parent.lstrip("/"), stamp, values)

    def take(self, message: Any, *, is_static: bool) -> None:
        for each in message.transforms:
            stamp = None if is_static else decoding.seconds(each.header.stamp)
            self.add(each.header.frame_id, each.child_frame_id, stamp, decoding.numbers(each))

    def renewed(
        self, message: Any, frame: str, body: str, patience: float
    ) -> Iterator[tuple[float, Sequence[float]]]:
        """Each new stamp and pose of `body` in `frame` that this message has brought."""
        for each in message.transforms:
            stamp = decoding.seconds(each.header.stamp)
            if (pose := self.pose(frame, body, each.child_frame_id, stamp - patience)) is not None:
                yield stamp, pose

    def pose(self, frame: str, body: str, renewed: str, oldest: float) -> Sequence[float] | None:
        """`body` in `frame`, if the edge above `renewed` is the moving one nearest to the body.

        Other moving edges on the way count with their latest value, if no older than `oldest`.
        """
        up, down = self._ancestry(body), self._ancestry(frame)
        if up[-1] != down[-1]:
            return None
        rising, falling = [f for f in up if f not in down], [f for f in down if f not in up]
        moving = [f for f in (*rising, *reversed(falling)) if self._edges[f].stamp is not None]
        if moving[:1] != [renewed.lstrip("/")]:
            return None
        if any((self._edges[f].stamp or math.inf) < oldest for f in moving):
            return None
        rows = np.array([self._edges[f].values for f in (*rising, *falling)])
        if (len(rising), len(falling)) == (1, 0):
            return rows[0].tolist()
        # Composing would disguise a driver's mark for a hidden body.
        for row, child in zip(rows, (*rising, *falling), strict=True):
            is_unit = rotations.are_unit(np.asarray(row[3:]))
            if not (is_unit and np.isfinite(row).all()) or (
                child == moving[0] and not row[:3].any()
            ):
                return row.tolist()
        matrices = transforms.from_xyz_quaternion(rows)
        steps = [*transforms.inverse(matrices[len(rising) :]), *matrices[: len(rising)][::-1]]
        return transforms.to_xyz_quaternion(reduce(np.matmul, steps)).tolist()

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame.lstrip("/")]
        while (
            frames[-1] in self._edges and (parent := self._edges[frames[-1]].parent) not in frames
        ):
            frames.append(parent)
        return frames
