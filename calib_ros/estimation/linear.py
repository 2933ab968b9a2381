"""The linearised fit, at a size that does not depend on the number of samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.arrays import Array

# Eigenvalues of J'J below this share of the largest are rounding errors.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Reduced:
    """One channel's squares after a step: |r + J step|^2 = rest + |offset + factor step|^2."""

    factor: Array  # (rank, F)
    offset: Array  # (rank,)
    rest: float
    count: float  # of residual components, weighted

    @classmethod
    def from_normal_equations(
        cls, gram: Array, slope: Array, squares: float, count: float
    ) -> Reduced:
        # Precise data outweigh a prior by more digits than a float has. Dropping the rounding
        # errors here leaves the prior in charge of the directions that the data do not see.
        eigenvalues, directions = np.linalg.eigh(gram)
        seen = eigenvalues > _ROUNDING * eigenvalues.max(initial=0.0)
        roots, directions = np.sqrt(eigenvalues[seen]), directions[:, seen]
        offset = slope @ directions / roots
        return cls((directions * roots).T, offset, max(squares - offset @ offset, 0.0), count)

    def squares(self, step: Array) -> float:
        return self.rest + float(np.sum((self.offset + self.factor @ step) ** 2))


@dataclass(frozen=True)
class Linearisation:
    """The data, the priors and the bounds, all seen from the present values."""

    channels: Sequence[Reduced]
    deviations: Array  # (F,) from the nominal values
    room_below: Array  # (F,), not positive
    room_above: Array  # (F,), not negative

    def posterior(self, noise: Array, sigmas: Array, damping: float = 0.0) -> Posterior:
        """The best step for these noise levels (channels,) and prior sigmas (F,)."""
        size = len(sigmas)
        blocks = [
            np.column_stack([channel.factor, channel.offset]) / level
            for channel, level in zip(self.channels, noise, strict=True)
        ]
        blocks.append(np.column_stack([np.diag(1 / sigmas), self.deviations / sigmas]))
        if damping:
            blocks.append(np.sqrt(damping) * np.eye(size, size + 1))
        triangle = np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))
        information_root, target = triangle[:size, :size], -triangle[:size, size]
        covariance_root = np.linalg.inv(information_root)
        step = covariance_root @ target
        if (step < self.room_below).any() or (step > self.room_above).any():
            step = self._bounded_step(information_root, target)
        gain = target @ target - np.sum((information_root @ step - target) ** 2)
        return Posterior(step, covariance_root, float(gain))

    def explained(self, posterior: Posterior, noise: Array) -> Array:
        """(channels,): how many of each channel's equations the fit uses up."""
        root = posterior.covariance_root
        return np.array([np.sum((c.factor @ root) ** 2) for c in self.channels]) / noise**2

    def _bounded_step(self, matrix: Array, target: Array) -> Array:
        from scipy.optimize import lsq_linear  # slow to import, and seldom needed

        scale = np.linalg.norm(matrix, axis=0)
        bounds = (self.room_below * scale, self.room_above * scale)
        scaled = lsq_linear(matrix / scale, target, bounds, method="bvls", tol=1e-14).x
        return np.clip(scaled / scale, self.room_below, self.room_above)


@dataclass(frozen=True)
class Posterior:
    step: Array  # (F,)
    covariance_root: Array  # (F, F): the covariance is root @ root.T
    gain: float  # the fall in chi-square that the step promises
