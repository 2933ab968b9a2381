"""Waiting for the robot to rest."""

from __future__ import annotations

import math

import numpy as np

from calib_ros.arrays import Array
from calib_ros.capture.pairing import Pairing
from calib_ros.errors import CaptureError
from calib_ros.samples import Samples

# Windows end on multiples of this many seconds. The same messages then give the same samples,
# however they were delayed and whenever the watch was polled.
_STEP = 0.05


class RestWatch:
    """Gives a sample at each new resting pose, from data stamped after `since`."""

    def __init__(
        self, pairing: Pairing, *, since: float = -math.inf, last_joints: Array | None = None
    ) -> None:
        self._pairing, self._last_joints = pairing, last_joints
        self._earliest_end = since + pairing.limits.settle + pairing.limits.window
        self._restarts = pairing.restarts
        self.obstacle = "No whole window of data has arrived."

    def poll(self) -> Samples | None:
        """The next sample, if the data so far hold one. Otherwise `obstacle` says why not."""
        pairing, limits = self._pairing, self._pairing.limits
        if pairing.restarts != self._restarts:
            self._restarts, self._earliest_end = pairing.restarts, -math.inf
        oldest, newest = pairing.span()
        earliest = max(self._earliest_end, oldest + limits.settle + limits.window)
        if earliest > newest:
            return None
        for step in range(math.ceil(earliest / _STEP), math.floor(newest / _STEP) + 1):
            self._earliest_end = (step + 0.5) * _STEP
            try:
                sample = pairing.sample(step * _STEP)
            except CaptureError as error:
                self.obstacle = str(error)
                continue
            self.obstacle = ""
            if self._is_new(sample.joints[0]):
                self.note_stored(sample)
                return sample
        return None

    def note_stored(self, sample: Samples) -> None:
        """Do not give this pose again."""
        self._last_joints = sample.joints[0]

    def _is_new(self, joints: Array) -> bool:
        if self._last_joints is None:
            return True
        return bool(np.abs(joints - self._last_joints).max() > self._pairing.limits.least_move)
