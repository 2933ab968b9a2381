"""Extra encoders on a closed chain's passive joints. With enough, no instrument is needed."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import suggest
from calib_ros.basics.parameters import Parameter, Role, artefact, nominal_values
from calib_ros.basics.samples import Samples, named
from calib_ros.basics.settings import Section
from calib_ros.kinematics.joints import Joints
from calib_ros.kinematics.mechanism import Mechanism
from calib_ros.robot.joint_terms import Gain, Harmonics
from calib_ros.sensing.measurement import (
    COMMON_KEYS,
    Measurement,
    Observations,
    Residuals,
    Source,
)
from calib_ros.sensing.scene import Scene

_TERMS = {term.name: term for term in (Gain, Harmonics)}


class Sensors(Measurement):
    """Each sensor's column is its joint's name, and its zero is unknown unless a rule says more.

    Every row that has the readings counts, whatever else it measured.
    """

    quantities: ClassVar = {"angle": "rad", "length": "m"}
    sees_tool_point = False
    rides_along = True

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS, "joints", "joint_terms", "periods", "zeros")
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
        stated = self._settings.section("zeros")
        stated.allow(*names)
        self._zeros = [
            replace(artefact(f"{self.name}.{name}.zero", unit), nominal=stated.number(name, 0.0))
            for name, unit in self._units.items()
        ]
        # The terms see the sensors as a mechanism's joints.
        sensed, places = copy.copy(mechanism), list(self._places.values())
        sensed.joints = Joints.of(names, inner.slides[places].tolist(), limits=inner.limits[places])
        is_auto = "joint_terms" in self._settings and self._settings.raw("joint_terms") == "auto"
        chosen = _TERMS if is_auto else self._settings.choices("joint_terms", _TERMS)
        self._terms = [_TERMS[name](sensed, self._settings) for name in chosen]
        self._of_terms = [
            replace(
                p,
                name=f"{self.name}.{p.name}",
                role=Role.INSTRUMENT,
                family=f"{p.family}.{self.name}",
            )
            for term in self._terms
            for p in term.parameters
        ]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*self._zeros, *self._of_terms)

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        found = []
        for quantity, unit in self.quantities.items():
            if (own := np.array([each == unit for each in self._units.values()])).any():
                found.append(
                    self._observations(quantity, own, rows, samples.readings(self.columns, rows))
                )
        return found

    def simulate(self, scene: Scene, count: int) -> Samples:
        return self.with_readings(scene, scene.anywhere(count))

    def with_readings(self, scene: Scene, samples: Samples) -> Samples:
        true = scene.inner_joints(samples)[:, list(self._places.values())]
        values = np.array([scene.true_values[each.name] for each in self.parameters])
        readings, changes = true, values - self._neutral
        for _ in range(3):
            readings = true + self._basis(readings) @ changes
        noise = [scene.noise(len(samples), unit=unit) for unit in self._units.values()]
        return samples.with_columns(named(self.columns, readings + np.transpose(noise)))

    @property
    def _neutral(self) -> Array:
        """The values at which a sensor reads its joint as it is."""
        return np.append(np.zeros(len(self._zeros)), nominal_values(self._of_terms))

    def _basis(self, readings: Array) -> Array:
        """(M, S, K): what each parameter adds to each sensor's reading."""
        sensed, zeros = Samples(self.columns, readings), np.eye(len(self._zeros))
        terms = [-term.basis(sensed) for term in self._terms]
        return np.concatenate(
            [np.broadcast_to(zeros, (len(readings), *zeros.shape)), *terms], axis=2
        )

    def _observations(
        self, quantity: str, own: Array, rows: Array, readings: Array
    ) -> Observations:
        """Of the sensors that (S,) `own` marks."""
        parameters, basis, count = self.parameters, self._basis(readings)[:, own], int(own.sum())
        readings = readings[:, own] + basis @ self._neutral

        def start(values: Array, known: Mapping[str, float]) -> dict[str, float]:
            offsets = np.median(readings - basis @ self._neutral - values[:, 0], axis=0)
            names = [zero.name for zero, is_own in zip(self._zeros, own, strict=True) if is_own]
            return {p.name: p.nominal for p in self._of_terms} | dict(
                zip(names, offsets.tolist(), strict=True)
            )

        def compare(values: Array, readings: Array, artefacts: Array) -> Residuals:
            slopes = readings[:, count:].reshape(len(values), count, -1)
            modelled = values[:, 0] + (slopes @ artefacts[..., None])[..., 0]
            identity = np.broadcast_to(np.eye(count), (len(values), count, count))
            return Residuals(modelled - readings[:, :count], identity, slopes)

        return Observations(
            channels=(self.channel(quantity, count),),
            compare=compare,
            rows=rows[:, None],
            readings=np.hstack([readings, basis.reshape(len(rows), -1)]),
            artefacts=parameters,
            artefact_index=np.tile(np.arange(len(parameters)), (len(rows), 1)),
            start=start,
            gives_length=quantity == "length",
            inner_joints=tuple(np.array(list(self._places.values()))[own].tolist()),
        )
