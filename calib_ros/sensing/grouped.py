"""What the measurements against artefacts share: one artefact for each `group`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError, UnreachableError
from calib_ros.basics.parameters import artefact
from calib_ros.basics.samples import Samples, concatenate
from calib_ros.sensing.measurement import Channel, Measurement, Observations, Residuals
from calib_ros.sensing.scene import Scene

_PLACING_TRIES = 20


class Grouped(Measurement):
    """An artefact's parameters are named `<measurement>.<group>.<unknown>`."""

    unknowns: Mapping[str, str]  # of one artefact, with their units
    least_rows: int
    gives_length = True
    noun = "group"  # of simulated groups' names
    simulated_rows = 25  # in one group

    @abstractmethod
    def channels(self) -> tuple[Channel, ...]: ...

    @abstractmethod
    def compare(self, poses: Array, readings: Array, artefacts: Array) -> Residuals:
        """As `Observations.compare`."""

    @abstractmethod
    def start(self, group: str, poses: Array, readings: Array) -> Array:
        """(K,): first values of one artefact, from its (n, 4, 4) tool poses and (n, R) readings."""

    @abstractmethod
    def simulate_group(self, scene: Scene, anchor: Array, count: int) -> Samples:
        """Samples at a new artefact, placed near the (4, 4) tool pose `anchor`."""

    def readings(self, samples: Samples, rows: Array) -> Array:
        """(M, R). An optional column that is absent or empty counts as zero."""
        values = np.empty((len(rows), 0))
        for source in self.sources:
            if source.optional:
                absent = {
                    n: np.where(np.isnan(c := samples.column(n)), 0.0, c) for n in source.columns
                }
                samples = samples.with_columns(absent)
            values = np.hstack([values, samples.readings(source.columns, rows)])
        return values

    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        groups, membership = groups_of(samples, rows)
        readings, size = self.readings(samples, rows), len(self.unknowns)

        def start(poses: Array, known: Mapping[str, float]) -> dict[str, float]:
            found: dict[str, float] = {}
            for index, group in enumerate(groups):
                names, own = self.artefact_names(group), membership == index
                if any(name not in known for name in names):
                    self.require_rows(group, int(own.sum()))
                    values = self.start(group, poses[own, 0], readings[own])
                    found |= zip(names, values.tolist(), strict=True)
            return found

        parameters = tuple(
            artefact(name, unit)
            for group in groups
            for name, unit in zip(self.artefact_names(group), self.unknowns.values(), strict=True)
        )
        return [
            Observations(
                channels=self.channels(),
                compare=self.compare,
                rows=rows[:, None],
                readings=readings,
                artefacts=parameters,
                artefact_index=membership[:, None] * size + np.arange(size),
                start=start,
                gives_length=self.gives_length or bool(readings.any()),
            )
        ]

    def simulate(self, scene: Scene, count: int) -> Samples:
        parts = np.array_split(np.arange(count), max(1, count // self.simulated_rows))
        return concatenate(
            [
                self.placed(scene, len(part)).with_label("group", f"{self.noun}_{number}")
                for number, part in enumerate(parts, 1)
            ]
        )

    def placed(self, scene: Scene, count: int) -> Samples:
        """One simulated group, wherever the robot can reach all of it."""
        for _ in range(_PLACING_TRIES):
            try:
                return self.simulate_group(scene, scene.poses(scene.anywhere(1))[0], count)
            except UnreachableError:
                continue
        raise UnreachableError(
            f"The simulated robot cannot make the measurement '{self.name}' anywhere. "
            "Check its sizes, and that the mechanism has the freedom for it."
        )

    def artefact_names(self, group: str) -> list[str]:
        return [f"{self.name}.{group or 'all'}.{unknown}" for unknown in self.unknowns]

    def require_rows(self, group: str, count: int) -> None:
        if count < self.least_rows:
            raise self.refusal(
                group, f"has {count} sample(s), and needs {self.least_rows}. Add some"
            )

    def refusal(self, group: str, complaint: str) -> SampleError:
        return SampleError(
            f"The group '{group}' of '{self.name}' {complaint}, or remove the group."
        )


def groups_of(samples: Samples, rows: Array) -> tuple[list[str], Array]:
    """The rows' groups, sorted, and (M,) the place of each row's among them."""
    groups, membership = np.unique(samples.label("group")[rows], return_inverse=True)
    return groups.tolist(), membership


def offset_of_least_scatter(samples: Samples, rows: Array, world_from_tool: Array) -> Array:
    """(3,): the point of the tool that moves least within each group; zero unless it moves much
    less than the tool's origin."""
    membership = groups_of(samples, rows)[1]
    tops = world_from_tool[:, :3].reshape(len(rows), 12)
    sums = np.zeros((membership.max() + 1, 12))
    np.add.at(sums, membership, tops)
    centred = (tops - (sums / np.bincount(membership)[:, None])[membership]).reshape(-1, 4)
    levers, shifts = centred[:, :3], centred[:, 3]
    offset = -np.linalg.solve(levers.T @ levers + 1e-6 * len(rows) * np.eye(3), levers.T @ shifts)
    is_better = np.linalg.norm(shifts + levers @ offset) < 0.7 * np.linalg.norm(shifts)
    return offset if is_better else np.zeros(3)
