"""The robust loss: plain squares up to a cutoff, and bounded beyond it.

Clean samples lose no weight, and a gross error has no pull left.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array, median

_CUTOFF = 3.72  # as a normal deviate: one Gaussian residual in 10,000 loses any weight
OUTLIER_WEIGHT = 0.5  # an observation with less is reported


def scatter(residuals: Sequence[Array]) -> Array:
    """(channels,): one sigma of a component, from the median, which outliers do not move."""
    return np.sqrt([median(_squares(r)) / _chi_square(r.shape[1], 0.0) for r in residuals])


@dataclass(frozen=True)
class Loss:
    squared_cutoffs: Array  # (channels,)

    @classmethod
    def plain(cls, channels: int) -> Loss:
        """Squares throughout."""
        return cls(np.full(channels, 1e100))

    @classmethod
    def suited_to(cls, residuals: Sequence[Array], noise: Array) -> Loss:
        # Far from the solution, or with the noise understated, most residuals exceed the noise.
        sigmas = np.maximum(noise, scatter(residuals))
        return cls(sigmas**2 * [chi_square_cutoff(r.shape[1]) for r in residuals])

    def weights(self, residuals: Sequence[Array]) -> list[Array]:
        """For each channel, (M,) from 0 to 1."""
        return [
            (cutoff / np.maximum(_squares(r), cutoff)) ** 2
            for r, cutoff in zip(residuals, self.squared_cutoffs, strict=True)
        ]

    def cost(self, residuals: Sequence[Array], noise: Array) -> float:
        """The chi-square whose gradient has those weights; NaN if any residual is."""
        total = 0.0
        for r, cutoff, level in zip(residuals, self.squared_cutoffs, noise, strict=True):
            squares = _squares(r)
            beyond = cutoff * (1 - cutoff / np.maximum(squares, cutoff))
            total += np.sum(np.minimum(squares, cutoff) + beyond) / level**2
        return total


def surprise(residuals: Array) -> float:
    """The chi-square of (M, size) residuals in sigmas, with a tail so heavy that an outlier of any
    size is about as likely as one of a tenth of it."""
    squares, size = _squares(residuals), residuals.shape[1]
    cutoff = chi_square_cutoff(size)
    beyond = (size + 0.5) * np.log(np.maximum(squares / cutoff, 1.0))
    return float(np.sum(np.minimum(squares, cutoff) + beyond))


def chi_square_cutoff(size: int) -> float:
    return _chi_square(size, _CUTOFF)


def _chi_square(size: int, deviate: float) -> float:
    """The quantile that matches a normal deviate, by Wilson and Hilferty's approximation."""
    variance = 2 / (9 * size)
    return size * (1 - variance + deviate * variance**0.5) ** 3


def _squares(residuals: Array) -> Array:
    return np.einsum("mk,mk->m", residuals, residuals)
