"""Joint states and an instrument's readings, paired by stamp."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from calib_ros.arrays import Array
from calib_ros.capture.instrument import Instrument
from calib_ros.capture.limits import RestLimits
from calib_ros.capture.streams import Track, Traffic
from calib_ros.errors import CaptureError, listing, suggest
from calib_ros.samples import Samples, direction_column

_SPARE_MEMORY = 5.0  # seconds kept beyond one window, for a stream that runs late
_JUMP_BACK = 1.0  # seconds; a smaller step back is a message out of order
_FROZEN_GRACE = 0.1  # seconds that the joints may move on after the last change of a reading
# A joint's row: its value, where it last counted as moving, in which direction, and when.
_VALUE, _ANCHOR, _DIRECTION, _MOVED_AT = range(4)


class Pairing:
    """Feed it messages; ask it for the sample of a window. Stamps and arrivals are in seconds."""

    def __init__(
        self,
        joint_names: Sequence[str],
        joint_topic: str,
        instrument: Instrument,
        limits: RestLimits,
    ) -> None:
        self.joint_names, self.limits, self._instrument = tuple(joint_names), limits, instrument
        self.joint_traffic, self.reading_traffic = Traffic(joint_topic), Traffic(instrument.topic)
        memory = limits.settle + limits.window + 2 * limits.longest_gap + _SPARE_MEMORY
        self._joints = {name: Track(self.joint_traffic, memory) for name in joint_names}
        # A reading's row: its values, then since when they have not changed.
        self._readings = Track(self.reading_traffic, memory)
        self._tracks = [*self._joints.values(), self._readings]
        self._other_joints: set[str] = set()
        self._frame = ""
        self.restarts = 0  # how often time has jumped back

    def add_joints(
        self, stamp: float, arrival: float, names: Sequence[str], positions: Sequence[float]
    ) -> None:
        """Joints are matched by name. A message may hold some of them, and others besides."""
        stamp = self.joint_traffic.note(stamp, arrival)
        if len(names) != len(positions):
            self.joint_traffic.reject("names and positions differ in number")
            return
        fault = None
        for name, value in zip(names, positions, strict=True):
            track = self._joints.get(name)
            if track is None:
                self._other_joints.add(name)
            elif not math.isfinite(value):
                fault = "NaN"
            elif not self._is_in_order(track, stamp):
                fault = "stamp does not advance"
            else:
                _, anchor, direction, moved_at = (
                    track.rows[-1] if track.rows else (0, value, 0, -math.inf)
                )
                if abs(value - anchor) > self.limits.joint_tolerance:
                    anchor, direction, moved_at = value, math.copysign(1, value - anchor), stamp
                track.append(stamp, arrival, (value, anchor, direction, moved_at))
        if fault:
            self.joint_traffic.reject(fault)

    def add_reading(
        self, stamp: float, arrival: float, frame: str, values: Sequence[float]
    ) -> None:
        track, stamp = self._readings, self.reading_traffic.note(stamp, arrival)
        values = tuple(values[: len(self._instrument.columns)])
        fault = self._instrument.fault(values)
        if fault or not self._is_in_order(track, stamp):
            self.reading_traffic.reject(fault or "stamp does not advance")
            return
        if frame != self._frame:
            self._frame = frame
            track.clear()
        unchanged = bool(track.rows) and track.rows[-1][:-1] == values
        track.append(stamp, arrival, (*values, track.rows[-1][-1] if unchanged else stamp))

    def span(self) -> tuple[float, float]:
        """The stamps between which every stream has data; the first is larger if there are none."""
        oldest = max(track.stamps[0] if track.stamps else math.inf for track in self._tracks)
        return oldest, min(track.newest for track in self._tracks)

    def present(self, now: float) -> float:
        """The latest time that any stream's own clock can show at the arrival time `now`."""
        clocks = [t.newest + max(now - t.arrival, 0.0) for t in self._tracks if t.stamps]
        return max(clocks, default=-math.inf)

    def check_streams(self, now: float) -> None:
        """Raises `CaptureError` unless every stream is alive, and all are on one clock."""
        patience = 2 * self.limits.longest_gap
        for traffic in (self.joint_traffic, self.reading_traffic):
            if now - traffic.last_arrival > patience:
                state = "has gone silent" if traffic.received else "is silent"
                raise CaptureError(f"{traffic.topic} {state}. Check its name, type and driver.")
        for name, track in (*self._joints.items(), ("", self._readings)):
            if track.stamps and now - track.arrival <= patience:
                continue
            topic, fault = track.traffic.topic, track.traffic.last_rejection
            if fault:
                raise CaptureError(f"{topic} gives no valid data ({fault}). Check its driver.")
            if name:
                others = suggest(name, self._other_joints) if self._other_joints else ""
                raise CaptureError(f"{topic} lacks the joint '{name}'. {others}".strip())
            raise CaptureError(f"{topic} has given nothing since time jumped back.")
        self._check_clocks()

    def sample(self, end: float) -> Samples:
        """The mean of the window that ends at this stamp. Raises `CaptureError` unless at rest."""
        limits, start = self.limits, end - self.limits.window
        self._check_clocks()
        joints = [
            track.covering(start - limits.settle, end, limits.longest_gap)
            for track in self._joints.values()
        ]
        self._check_joints_rest([rows for _, rows in joints])
        stamps, readings = self._readings.covering(start, end, limits.longest_gap)
        # A slow tracker's last reading before the window may date from before the rest.
        stamps, readings = stamps[stamps >= start], readings[stamps >= start]
        if stamps[0] <= end:
            stamps, readings = stamps[stamps <= end], readings[stamps <= end]
        else:
            raise CaptureError(f"{self._instrument.topic} has no reading in the window.")
        if max(rows[-1, _MOVED_AT] for _, rows in joints) > readings[-1, -1] + _FROZEN_GRACE:
            raise CaptureError(
                f"{self._instrument.topic} is stale: it has not changed since the joints moved. "
                "Check that the tracker sees the tool."
            )
        columns = self._instrument.average(readings[:, :-1], limits)
        for name, (_, rows) in zip(self.joint_names, joints, strict=True):
            columns[direction_column(name)] = rows[-1, _DIRECTION] or math.nan
        columns["stamp"] = float(stamps.mean())
        values = [np.interp(stamps, own, rows[:, _VALUE]).mean() for own, rows in joints]
        return Samples(
            self.joint_names,
            np.array([values]),
            {name: np.array([value]) for name, value in columns.items()},
            {"frame_id": np.array([self._frame])},
        )

    def _is_in_order(self, track: Track, stamp: float) -> bool:
        if stamp < track.newest - _JUMP_BACK:
            self.restarts += 1
            for each in self._tracks:
                each.clear()
        return stamp > track.newest

    def _check_clocks(self) -> None:
        heard = [track for track in self._tracks if track.stamps]
        behind, *_, ahead = sorted(heard * 2, key=lambda track: track.newest - track.arrival)
        offset = (ahead.newest - ahead.arrival) - (behind.newest - behind.arrival)
        if offset > self.limits.clock_tolerance:
            raise CaptureError(
                f"The streams are on different clocks: {ahead.traffic.topic} is at "
                f"{ahead.newest:.3f} s, {behind.traffic.topic} at {behind.newest:.3f} s. Give the "
                "drivers one clock (`use_sim_time`, NTP), or raise `clock_tolerance`."
            )

    def _check_joints_rest(self, rows: Sequence[Array]) -> None:
        travel = {
            name: float(np.ptp(own[:, _VALUE]))
            for name, own in zip(self.joint_names, rows, strict=True)
        }
        moved = [f"'{n}' by {t:.3g}" for n, t in travel.items() if t > self.limits.joint_tolerance]
        if moved:
            raise CaptureError(
                f"The robot is not at rest: it moved {listing(moved)}. Let it rest, or raise "
                f"`joint_tolerance` ({self.limits.joint_tolerance:g})."
            )
