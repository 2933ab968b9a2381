"""The linearised fit, at a size that does not depend on the number of samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib_ros.basics.arrays import Array

# Eigenvalues of J'J below this share of the largest are rounding errors.
_ROUNDING = 1e-14

# With more unknowns than this, the normal equations are solved where they are well conditioned:
# that is ten times quicker than a QR decomposition.
MANY, _LEAST_PIVOT = 150, 1e-5
_NARROW = 0.05  # a sigma whose square loses no digits that matter


@dataclass(frozen=True)
class Reduced:
    """One channel's squares after a step: |r + J step|^2 = rest + |offset + factor step|^2."""

    factor: Array  # (rank, F)
    offset: Array  # (rank,)
    rest: float
    count: float  # of residual components, weighted

    @classmethod
    def of(cls, products: Array, count: float) -> Reduced:
        """From the (F + 1, F + 1) products of the columns of J, and then r, with one another."""
        gram, slope, squares = products[:-1, :-1], products[-1, :-1], float(products[-1, -1])
        if len(gram) > MANY:
            return cls._by_pivoting(gram, slope, squares, count)
        # Precise data outweigh a prior by more digits than a float has. Dropping the rounding
        # errors here leaves the prior in charge of the directions that the data do not see.
        eigenvalues, directions = np.linalg.eigh(gram)
        seen = eigenvalues > _ROUNDING * eigenvalues.max(initial=0.0)
        roots, directions = np.sqrt(eigenvalues[seen]), directions[:, seen]
        offset = slope @ directions / roots
        return cls((directions * roots).T, offset, max(squares - offset @ offset, 0.0), count)

    @classmethod
    def _by_pivoting(cls, gram: Array, slope: Array, squares: float, count: float) -> Reduced:
        from scipy.linalg import lapack, solve_triangular  # slow to import

        root, order, rank, _ = lapack.dpstrf(gram, tol=100 * _ROUNDING * np.diag(gram).max())
        root, factor = np.triu(root[:rank]), np.empty((rank, len(gram)))
        factor[:, order - 1] = root
        offset = solve_triangular(root[:, :rank], slope[order[:rank] - 1], trans="T")
        return cls(factor, offset, max(squares - offset @ offset, 0.0), count)

    @cached_property
    def normal_equations(self) -> tuple[Array, Array]:
        return self.factor.T @ self.factor, self.offset @ self.factor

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
        found = self._by_cholesky(noise, sigmas, damping) if len(sigmas) > MANY else None
        information_root, covariance_root, target = found or self._by_qr(noise, sigmas, damping)
        step = covariance_root @ target
        if (step < self.room_below).any() or (step > self.room_above).any():
            step = self._bounded_step(information_root, target)
        gain = target @ target - np.sum((information_root @ step - target) ** 2)
        return Posterior(step, covariance_root, float(gain))

    def explained(self, posterior: Posterior, noise: Array) -> Array:
        """(channels,): how many of each channel's equations the fit uses up."""
        root = posterior.covariance_root
        if len(root) > MANY and np.abs(root).max() < _NARROW:
            from scipy.linalg import lapack  # slow to import

            half = lapack.dlauum(root)[0].T  # one triangle of the covariance
            half[np.diag_indices(len(half))] /= 2
            shares = [2 * np.vdot(c.normal_equations[0], half) for c in self.channels]
            return np.array(shares) / noise**2
        return np.array([np.sum((c.factor @ root) ** 2) for c in self.channels]) / noise**2

    def _by_qr(self, noise: Array, sigmas: Array, damping: float) -> tuple[Array, Array, Array]:
        """The triangular root R of the information, its inverse, and R times the step."""
        size = len(sigmas)
        blocks = [
            np.column_stack([channel.factor, channel.offset]) / level
            for channel, level in zip(self.channels, noise, strict=True)
        ]
        blocks.append(np.column_stack([np.diag(1 / sigmas), self.deviations / sigmas]))
        if damping:
            blocks.append(np.sqrt(damping) * np.eye(size, size + 1))
        triangle = np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))
        return triangle[:size, :size], np.linalg.inv(triangle[:size, :size]), -triangle[:size, size]

    def _by_cholesky(
        self, noise: Array, sigmas: Array, damping: float
    ) -> tuple[Array, Array, Array] | None:
        from scipy.linalg import lapack  # slow to import

        information, slope = np.diag(sigmas**-2 + damping), self.deviations / sigmas**2
        for channel, level in zip(self.channels, noise, strict=True):
            gram, own = channel.normal_equations
            information += gram / level**2
            slope += own / level**2
        least = _LEAST_PIVOT * np.sqrt(np.diag(information))
        root, failure = lapack.dpotrf(information.T, overwrite_a=True)
        if failure or (np.diag(root) < least).any():
            return None
        inverse = lapack.dtrtri(root)[0]
        return root, inverse, -slope @ inverse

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
