"""How far a robot has come along a move, at whatever speed its controller runs it."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.planning.tours import Move

_PACE_WINDOW = 0.3  # seconds
_DELIVERY = 0.15  # seconds that a command may take to reach the controller
_BRAKING = 0.2  # seconds


class MoveProgress:
    """Progress is the move's own time at the point that the robot has reached."""

    def __init__(self, start: Array, move: Move, units: Array, stamp: float) -> None:
        self._times = np.append(0.0, move.times)
        self._start, self._way, self._units = start, move.positions[-1] - start, units
        self._shares = np.append(0.0, [self._share(point) for point in move.positions])
        self._path = replace(move, times=self._times, positions=np.vstack([start, move.positions]))
        self._seen = deque([(stamp, 0.0)])

    @property
    def reached(self) -> float:
        return self._seen[-1][1]

    @property
    def pace(self) -> float:
        """Its recent share of the planned speed."""
        (first, early), (last, late) = self._seen[0], self._seen[-1]
        return min((late - early) / (last - first), 1.0) if last > first else 1.0

    def see(self, stamp: float, joints: Array) -> None:
        if stamp > self._seen[-1][0]:
            found = float(np.interp(self._share(joints), self._shares, self._times))
            self._seen.append((stamp, max(found, self.reached)))
            while stamp - self._seen[1][0] > _PACE_WINDOW:
                self._seen.popleft()

    def hold(self, now: float) -> Move:
        """A point of rest a little ahead of where the robot is by `now`, so it never turns back.

        A robot that has only just set off may be faster than it has shown.
        """
        pace = 1.0 if self.reached < _PACE_WINDOW and now - self._seen[-1][0] < 1 else self.pace
        ahead = self.reached + pace * (max(now - self._seen[-1][0], 0.0) + _DELIVERY)
        point = self._path.at(ahead)
        return Move(np.array([_BRAKING]), point[None], np.zeros((1, len(point))))

    def _share(self, joints: Array) -> float:
        way = self._way / self._units
        return float((joints - self._start) / self._units @ way / (way @ way + 1e-300))
