"""Errors that no term of the fit has, so that a simulated cell can disagree with the model."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError
from calib_ros.basics.samples import POSITION_COLUMNS, Samples, named
from calib_ros.estimation.cell import Cell
from calib_ros.geometry import transforms

_KNOTS = 4096  # of a rough curve, which then repeats
_KNOTS_A_STEP = 100  # in a joint's small step
_WARM_UP_RATE = 4.0  # time constants in one recording
_WAVES, _WAVELENGTH = 12, 0.5  # of the distortion; metres
# A joint that slides has this many metres of error for each radian of one that turns.
_LEVER = 0.3


@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """RMS sizes. Those of joints are in radians, and 0.3 m for each of those on a slide."""

    roughness: float = 0.0  # a jagged curve along each joint, with detail at every scale
    play: float = 0.0  # where each joint comes to rest, at random
    warm_up: float = 0.0  # how far each joint's zero has yet to settle at the first sample
    distortion: float = 0.0  # metres: a smooth field on each axis of a tracker's positions

    def __post_init__(self) -> None:
        if not all(0 <= size < np.inf for size in astuple(self)):
            raise CellError("A simulated imperfection must be finite, and not negative.")


class HiddenErrors:
    """One cell's draw of those imperfections."""

    def __init__(self, cell: Cell, sizes: Imperfections, seed: int) -> None:
        joints, self._cell, self._sizes = cell.robot.mechanism.joints, cell, sizes
        self._generator = generator = np.random.default_rng([seed, 1])
        self._units = np.where(joints.slides, _LEVER, 1.0) / np.abs(joints.scale)
        self._spacing = joints.small_step / _KNOTS_A_STEP
        # Equal power in each octave, from about one cycle a turn up.
        cycles = np.arange(_KNOTS // 2 + 1)
        spectrum = generator.normal(size=(len(self._units), len(cycles), 2)) @ [1, 1j]
        curves = np.fft.irfft(spectrum * (cycles > 2) / np.sqrt(np.maximum(cycles, 1)))
        self._curves = sizes.roughness * curves / curves.std(axis=1, keepdims=True)
        self._cold = sizes.warm_up * generator.normal(size=len(self._units))
        self._wave_numbers = generator.normal(0, 2 * np.pi / _WAVELENGTH / 3**0.5, (3, _WAVES))
        self._phases = generator.uniform(0, 2 * np.pi, _WAVES)
        self._strengths = generator.normal(0, sizes.distortion * (2 / _WAVES) ** 0.5, (_WAVES, 3))

    def travel(self, joints: Array) -> Array:
        """Where the warm robot's joints really are at these (N, J) readings, this time."""
        return joints + self._rough(joints) + self._play(joints)

    def recorded(self, samples: Samples) -> Samples:
        """Samples whose joints are the true travel, as the cell would have recorded them."""
        if not any(astuple(self._sizes)):
            return samples
        cold = np.exp(-_WARM_UP_RATE * np.linspace(0, 1, len(samples)))[:, None] * self._cold
        steady = joints = samples.joints - self._play(samples.joints) - cold * self._units
        for _ in range(3):
            joints = steady - self._rough(joints)
        return replace(self._distorted(samples), joints=joints)

    def _rough(self, joints: Array) -> Array:
        pairs = zip((joints / self._spacing).T, self._curves, strict=True)
        errors = [np.interp(at, np.arange(_KNOTS), curve, period=_KNOTS) for at, curve in pairs]
        return np.column_stack(errors) * self._units

    def _play(self, joints: Array) -> Array:
        return (
            self._sizes.play
            * self._generator.uniform(-(3**0.5), 3**0.5, joints.shape)
            * self._units
        )

    def _distorted(self, samples: Samples) -> Samples:
        sources = {s for each in self._cell.measurements for s in each.sources if s.is_tracked}
        columns: dict[str, Array] = {}
        for source in sources:
            names = [n for n in source.columns if n.rpartition(".")[2] in POSITION_COLUMNS]
            points = np.column_stack([*map(samples.column, names)]).reshape(len(samples), -1, 3)
            waves = np.cos(transforms.times(points, self._wave_numbers) + self._phases)
            columns |= named(names, (points + waves @ self._strengths).reshape(len(samples), -1))
        return samples.with_columns(columns)
