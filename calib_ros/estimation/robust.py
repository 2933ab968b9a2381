"""The robust loss: plain squares up to a cutoff, and bounded beyond it.

Clean samples lose no weight, and a gross error has no pull left.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from calib_ros.arrays import Array

_CLEAN_BEYOND_CUTOFF = 1e-4  # the share of Gaussian residuals that lose any weight
OUTLIER_WEIGHT = 0.5  # an observation with less is reported


def scatter(residuals: Sequence[Array]) -> Array:
    """(channels,): one sigma of a component, from the median, which outliers do not move."""
    return np.sqrt([np.median(_squares(r)) / chdtri(r.shape[1], 0.5) for r in residuals])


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
        return cls(sigmas**2 * chdtri([r.shape[1] for r in residuals], _CLEAN_BEYOND_CUTOFF))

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


def _squares(residuals: Array) -> Array:
    return np.einsum("mk,mk->m", residuals, residuals)
