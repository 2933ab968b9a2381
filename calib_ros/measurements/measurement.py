"""What every measurement provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from calib_ros.arrays import Array
from calib_ros.parameters import Parameter
from calib_ros.samples import Samples
from calib_ros.settings import Section

# Keys that every entry of a cell file's `measurements` takes.
COMMON_KEYS = ("type", "name", "noise")


@dataclass(frozen=True)
class Channel:
    """Residual components that share one noise level, such as the three of a position."""

    measurement: str
    quantity: str
    unit: str  # "m" or "rad"
    size: int
    stated_noise: float | None = None  # one sigma of each component

    @property
    def name(self) -> str:
        return f"{self.measurement}.{self.quantity}"


@dataclass(frozen=True)
class Residuals:
    """Model less measurement for M observations: k components, channel after channel."""

    values: Array  # (M, k)
    d_poses: Array  # (M, k, 6 A), by the `transforms.difference` of each of A tool poses
    d_artefacts: Array | None = None  # (M, k, K)


@dataclass(frozen=True, eq=False)
class Observations:
    """M observations of one form. Each rests on A samples and K artefact parameters.

    `compare` takes `world_from_tool` (M, A, 4, 4), the readings (M, R) and the artefacts' values
    (M, K), for any subset of the observations.
    """

    channels: tuple[Channel, ...]
    compare: Callable[[Array, Array, Array], Residuals]
    rows: Array  # (M, A)
    readings: Array  # (M, R)
    artefacts: tuple[Parameter, ...] = ()
    artefact_index: Array = field(default_factory=lambda: np.empty((0, 0), dtype=int))  # (M, K)

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Sightings:
    """The tool as seen in the world, from which base and tool start."""

    rows: Array  # (M,)
    positions: Array  # (M, 3)
    orientations: Array | None = None  # (M, 3, 3)


class Measurement(ABC):
    """One kind of reading. `name` is what a sample's `measurement` column holds."""

    # The unit of each quantity that has a noise level of its own.
    quantities: ClassVar[Mapping[str, str]]
    columns: tuple[str, ...]
    sees_world: bool
    sees_orientation: bool

    def __init__(self, settings: Section) -> None:
        self.name = settings.text("name", settings.text("type"))
        self._stated_noise = _read_noise(settings, tuple(self.quantities))

    @abstractmethod
    def observations(self, samples: Samples, rows: Array) -> list[Observations]:
        """What these rows observed. Malformed ones raise `SampleError`."""

    @abstractmethod
    def sightings(self, samples: Samples, rows: Array) -> Sightings | None:
        """Where these rows saw the tool in the world, if they did."""

    @abstractmethod
    def read(self, world_from_tool: Array) -> Array:
        """(N, len(columns)): what a faultless instrument reads at (N, 4, 4) poses."""

    def channel(self, quantity: str, size: int) -> Channel:
        unit, noise = self.quantities[quantity], self._stated_noise[quantity]
        return Channel(self.name, quantity, unit, size, noise)


def _read_noise(settings: Section, quantities: tuple[str, ...]) -> dict[str, float | None]:
    if len(quantities) == 1 and "noise" in settings and not isinstance(settings.raw("noise"), dict):
        return {quantities[0]: settings.positive("noise")}
    noise = settings.section("noise")
    noise.allow(*quantities)
    return {quantity: noise.positive(quantity) for quantity in quantities}
