"""Joints that follow commanded points, straight from one to the next."""

from collections.abc import Sequence

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError, suggest

_MEMORY = 2.0  # seconds


class Motion:
    def __init__(self, joint_names: Sequence[str], joints: Array) -> None:
        self._names = list(joint_names)
        self._times, self._points = np.zeros(1), joints[None]
        self._pace = 1.0

    @property
    def end(self) -> float:
        """When it comes to rest."""
        return float(self._times[-1])

    def set_pace(self, now: float, pace: float) -> None:
        """Go on at this share of the commanded speed."""
        ahead = self._times > now
        offsets, points = (self._times[ahead] - now) * self._pace, self._points[ahead]
        self._pace = pace
        self.follow(now, now, offsets, points)

    def at(self, time: float) -> Array:
        """(J,) joint values."""
        return np.array([np.interp(time, self._times, joint) for joint in self._points.T])

    def way_points(
        self, now: float, names: Sequence[str], points: Sequence[Sequence[float]]
    ) -> Array:
        """(n, J) from points for the named joints. The others stay where they are."""
        for name in names:
            if name not in self._names:
                raise SampleError(f"The robot has no joint '{name}'. {suggest(name, self._names)}")
        whole = np.tile(self.at(now), (len(points), 1))
        for index, point in enumerate(points):
            if len(point) != len(names) or not np.isfinite(point).all():
                raise SampleError(f"Point {index} needs {len(names)} finite positions.")
            whole[index, [self._names.index(name) for name in names]] = point
        return whole

    def follow(self, now: float, start: float, offsets: Array, points: Array) -> None:
        """Reach (n, J) `points` at (n,) seconds after `start`. With no points, stop."""
        if (np.diff(offsets) <= 0).any():
            raise SampleError("`time_from_start` must rise from point to point.")
        # The last seconds stay, for a tracker that lags.
        past = [
            now - _MEMORY,
            *self._times[(self._times > now - _MEMORY) & (self._times < now)],
            now,
        ]
        held, start = [self.at(time) for time in (*past, now)], max(start, now)
        self._times = np.concatenate([past, [start], start + offsets / self._pace])
        self._points = np.concatenate([held, points])
