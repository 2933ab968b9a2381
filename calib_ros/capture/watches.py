"""When to take a sample: at rest, in motion, or at a trigger.

A watch looks at stamps alone. The same messages then give the same samples, live or from a bag,
however they were delayed and whenever it was polled.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CaptureError
from calib_ros.basics.samples import LAGS, Samples
from calib_ros.capture.pairing import Pairing
from calib_ros.sensing.measurement import Source

_STEP = 0.05  # windows end on multiples of this many seconds


class Watch(ABC):
    """Gives samples from data stamped after `since`, each at another pose than the last."""

    obstacle = "No whole window of data has arrived."

    def __init__(self, pairing: Pairing, sources: Sequence[Source], since: float) -> None:
        self._pairing, self.sources, self._since = pairing, sources, since
        self._after = -math.inf  # the last stamp that was tried
        self._restarts = pairing.restarts
        self.last_joints: Array | None = None

    def poll(self) -> Samples | None:
        """The next sample, if the data so far hold one. Otherwise `obstacle` says why not."""
        if self._pairing.restarts != self._restarts:
            self._restarts = self._pairing.restarts
            self._since = self._after = -math.inf
        oldest, newest = self._pairing.span(self.sources)
        oldest = max(oldest, self._since)
        while oldest < newest and (stamp := self._next(oldest, newest)) is not None:
            self._after = stamp
            try:
                sample = self._sample(stamp)
            except CaptureError as error:
                self.obstacle = str(error)
                continue
            if self._is_new(sample.joints[0]):
                self.last_joints = sample.joints[0]
                return sample
        return None

    def skip_to(self, sample: Samples) -> None:
        """Give nothing from before this sample, nor its pose again."""
        self._after = max(self._after, float(sample.column("stamp")[0]))
        self.last_joints = sample.joints[0]

    @abstractmethod
    def _next(self, oldest: float, newest: float) -> float | None:
        """The next stamp to try, if the data between these stamps cover it."""

    @abstractmethod
    def _sample(self, stamp: float) -> Samples: ...

    def _is_new(self, joints: Array) -> bool:
        if self.last_joints is None:
            return True
        moves = np.abs((joints - self.last_joints) * self._pairing.joints.joints.scale)
        return bool(moves.max() > self._pairing.settings.least_move)


class RestWatch(Watch):
    def _next(self, oldest: float, newest: float) -> float | None:
        settings = self._pairing.settings
        earliest = max(self._after + _STEP / 2, oldest + settings.settle + settings.window)
        end = math.ceil(earliest / _STEP) * _STEP
        return end if end <= newest else None

    def _sample(self, stamp: float) -> Samples:
        return self._pairing.at_rest(stamp, self.sources)


class MotionWatch(Watch):
    """Takes the tracker's first reading in each period, with the joints' path around it."""

    def _next(self, oldest: float, newest: float) -> float | None:
        period = self._pairing.settings.motion_period
        earliest = math.ceil(max(self._after + 1e-6, oldest + LAGS[-1]) / period) * period
        stamps = self._pairing.instruments[self.sources[0]].track.stamps
        index = bisect_left(stamps, earliest)
        return stamps[index] if index < len(stamps) and stamps[index] - LAGS[0] <= newest else None

    def _sample(self, stamp: float) -> Samples:
        return self._pairing.at_instant(stamp, self.sources, with_lags=True)


class TriggerWatch(Watch):
    obstacle = "The probe has not triggered."

    def __init__(
        self, pairing: Pairing, sources: Sequence[Source], since: float, triggers: Sequence[float]
    ) -> None:
        super().__init__(pairing, sources, since)
        self._triggers = triggers

    def _next(self, oldest: float, newest: float) -> float | None:
        return next((t for t in self._triggers if t > self._after and oldest <= t <= newest), None)

    def _sample(self, stamp: float) -> Samples:
        return self._pairing.at_instant(stamp, self.sources, with_lags=False)
