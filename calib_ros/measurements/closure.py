"""More actuators than freedoms: the surplus readings must agree with the others."""

from typing import ClassVar

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.basics.settings import Section
from calib_ros.kinematics.mechanism import Mechanism
from calib_ros.sensing.measurement import COMMON_KEYS, Measurement, Observations, Residuals
from calib_ros.sensing.scene import Scene


class Closure(Measurement):
    """It has no columns. Its noise is that of one joint's reading."""

    quantities: ClassVar = {"length": "m", "angle": "rad"}
    sees_tool_point = False
    rides_along = True

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS)
        super().__init__(settings)
        self._settings = settings

    def attach(self, mechanism: Mechanism) -> None:
        joints, first = mechanism.joints, len(mechanism.inner_joints.names)
        if not joints.surplus:
            raise self._settings.error(
                "type", "is closure, but the mechanism has no more actuators than freedoms."
            )
        self._places = tuple(range(first, first + joints.surplus))
        self._channel = self.channel("length", joints.surplus)
        if not joints.slides.any():
            self._stated_noise["angle"] = (
                self._stated_noise["angle"] or self._stated_noise["length"]
            )
            self._channel = self.channel("angle", joints.surplus)

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        return [
            Observations(
                *((self._channel,), _compare, rows[:, None], np.empty((len(rows), 0))),
                gives_length=False,
                inner_joints=self._places,
            )
        ]

    def simulate(self, scene: Scene, count: int) -> Samples:
        return self.with_readings(scene, scene.anywhere(count))

    def with_readings(self, scene: Scene, samples: Samples) -> Samples:
        return scene.with_disagreement(samples, self._channel.unit)


def _compare(values: Array, readings: Array, artefacts: Array) -> Residuals:
    count, _, size = values.shape
    return Residuals(values[:, 0], np.broadcast_to(np.eye(size), (count, size, size)))
