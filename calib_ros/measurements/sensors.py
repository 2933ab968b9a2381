"""Extra encoders on a closed chain's passive joints. With enough, no instrument is needed."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import suggest
from calib_ros.measurements.measurement import (
    COMMON_KEYS,
    Measurement,
    Observations,
    Residuals,
    Source,
)
from calib_ros.measurements.scene import Scene
from calib_ros.mechanisms.mechanism import Mechanism
from calib_ros.parameters import artefact
from calib_ros.samples import Samples
from calib_ros.settings import Section


class Sensors(Measurement):
    """Each sensor's column is its joint's name, and its zero is unknown.

    Every row that has the readings counts, whatever else it measured.
    """

    quantities: ClassVar = {"angle": "rad", "length": "m"}
    sees_tool_point = False
    rides_along = True

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS, "joints")
        super().__init__(settings)
        self._settings = settings

    def attach(self, mechanism: Mechanism) -> None:
        inner, names = mechanism.inner_joints, self._settings.texts("joints")
        for name in names or [""]:
            if name not in inner.names:
                raise self._settings.error(
                    "joints",
                    f"names '{name}', which is no passive joint of a loop. "
                    f"{suggest(name, inner.names)}",
                )
        self._places = {name: inner.names.index(name) for name in names}
        self._units = {name: inner.units[place] for name, place in self._places.items()}
        self.sources = (Source("sensors", "joints", names, units=tuple(self._units.values())),)

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        found = []
        for quantity, unit in self.quantities.items():
            if names := [name for name in self._places if self._units[name] == unit]:
                found.append(
                    self._observations(quantity, names, rows, samples.readings(names, rows))
                )
        return found

    def simulate(self, scene: Scene, count: int) -> Samples:
        return self.with_readings(scene, scene.anywhere(count))

    def with_readings(self, scene: Scene, samples: Samples) -> Samples:
        true = scene.inner_joints(samples)
        return samples.with_columns(
            {
                n: true[:, place] + scene.noise(len(samples), unit=self._units[n])
                for n, place in self._places.items()
            }
        )

    def _observations(
        self, quantity: str, names: list[str], rows: Array, readings: Array
    ) -> Observations:
        zeros = tuple(artefact(f"{self.name}.{name}.zero", self._units[name]) for name in names)

        def start(values: Array, known: Mapping[str, float]) -> dict[str, float]:
            offsets = np.median(readings - values[:, 0], axis=0)
            return {zero.name: float(offset) for zero, offset in zip(zeros, offsets, strict=True)}

        return Observations(
            channels=(self.channel(quantity, len(names)),),
            compare=_compare,
            rows=rows[:, None],
            readings=readings,
            artefacts=zeros,
            artefact_index=np.tile(np.arange(len(names)), (len(rows), 1)),
            start=start,
            gives_length=quantity == "length",
            inner_joints=tuple(self._places[name] for name in names),
        )


def _compare(values: Array, readings: Array, zeros: Array) -> Residuals:
    identity = np.broadcast_to(np.eye(readings.shape[1]), (*readings.shape, readings.shape[1]))
    return Residuals(values[:, 0] + zeros - readings, identity, identity)
