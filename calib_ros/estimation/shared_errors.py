"""The error of the tool's pose at one sample, which all the points of its image share.

An image has dozens of points, but a robot with play moves them together. Taken as independent,
they would understate the error. So each image gets a pose error of its own, which is integrated
out. Its size is estimated, and is the robot's own error. The rest is the pixels' noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array, median
from calib_ros.estimation.robust import OUTLIER_WEIGHT, chi_square_cutoff
from calib_ros.geometry import rotations

_LEVERS = np.geomspace(0.03, 30, 7)  # metres of position error for each radian of rotation error
_SIZES = np.geomspace(0.1, 3e4, 56)  # of the shift of the image, in its own sigmas
_LIKELIER = 3.0  # the logarithm of the odds that the robot has such an error
_MOST_IMAGES = 300
_STRAY = 5.0  # times the median residual
_CUTOFF = chi_square_cutoff(6)


@dataclass(frozen=True, eq=False)
class InImage:
    residuals: Array  # (M, 2) pixels
    slopes: Array  # (M, 2, 6), by the tool's pose
    rows: Array  # (M,), rising

    @property
    def pixel_sizes(self) -> Array:
        """(M,): the metres that a pixel covers at each point."""
        return 2**0.5 / np.linalg.norm(self.slopes[..., :3], axis=(1, 2))

    @property
    def in_metres(self) -> Array:
        """(M, 2): the residuals across the line of sight, at the target."""
        return self.residuals * self.pixel_sizes[:, None]

    def by_image(self) -> tuple[Array, Array]:
        """The rows, and the RMS of each one's residuals in metres, without its stray points."""
        rows, images = np.unique(self.rows, return_inverse=True)
        squares = np.sum(self.in_metres**2, axis=1)
        middles = squares[np.lexsort([squares, images])][_starts(images) + np.bincount(images) // 2]
        kept = ~(squares > _STRAY**2 * np.maximum(middles, np.median(middles))[images])
        return rows, np.sqrt(np.bincount(images, squares * kept) / np.bincount(images, kept))


@dataclass(frozen=True, eq=False)
class Whitening:
    """The residuals r of one image become r - L L' r, which are independent."""

    factors: Array  # (M, 2, 6): L
    images: Array  # (M,) from 0 up, rising
    price: float  # of the wider covariance, as a logarithm of the evidence

    def applied(self, values: Array, part: slice = slice(None)) -> Array:
        """To (m, 2, c) columns of that part of the observations, which splits no image."""
        factors, images = self.factors[part], self.images[part] - self.images[part][0]
        return values - factors @ _sums(rotations.transposed(factors) @ values, images)[images]


class SharedErrors:
    def __init__(self, seen: InImage, *, is_robust: bool) -> None:
        residuals, slopes, rows = seen.residuals, seen.slopes, seen.rows
        self._images = images = np.cumsum(np.diff(rows, prepend=rows[0]) != 0)
        self._is_robust, kept = is_robust, np.ones(len(rows), dtype=bool)
        for _ in range(4 if is_robust else 1):
            self._slopes = own = slopes * kept[:, None, None]
            self._squares = _sums(rotations.transposed(own) @ own, images)
            self._pulls = _sums(rotations.transposed(own) @ residuals[..., None], images)
            ridge = 1e-12 * np.einsum("nii->n", self._squares)[:, None, None] + 1e-30
            steps = np.linalg.solve(self._squares + ridge * np.eye(6), self._pulls)
            left = np.sum((residuals - (slopes @ steps[images])[..., 0]) ** 2, axis=1)
            spare = np.maximum(residuals.shape[1] * np.bincount(images, kept) - 6, 0)
            # With few points to an image, the pixels' noise cannot be told from the robot's.
            self.are_separable = bool(spare.sum() >= max(len(spare), 10))
            self.noise = float(np.sqrt(left[kept].sum() / max(spare.sum(), 1))) + 1e-9
            if not self.are_separable:
                break
            # One stray point spoils its whole image's step, so the worst go first.
            worst = np.maximum.reduceat(left * kept, _starts(images))[images]
            usual = median(left[spare[images] > 0]) * chi_square_cutoff(2) / 1.39
            if ((better := left < np.maximum(usual + 1e-12, 0.2 * worst)) == kept).all():
                break
            kept = better

    def sizes(self, used: float) -> tuple[float, float]:
        """One sigma of the pose's error on each axis, in metres and radians; zero unless it shows.

        The fit has `used` that many of the equations up, which hides a share of it.
        """
        count = len(self._squares)
        some, hidden = slice(None, None, 1 + count // _MOST_IMAGES), min(used / (6 * count), 0.9)
        best, found = -np.inf, (0.0, 0.0)
        for lever in _LEVERS:
            strengths, squares, _ = self._in_own_axes(np.repeat([lever, 1.0], 3), some)
            sizes = np.append(0.0, _SIZES / np.sqrt(np.median(strengths[:, -1]) + 1e-300))
            variances = 1 + sizes[:, None, None] ** 2 * strengths
            misfits = np.sum(squares / (1 - hidden) / variances, axis=2)
            if self._is_robust:
                beyond = 6.5 * np.log(np.maximum(misfits / _CUTOFF, 1.0))
                misfits = np.minimum(misfits, _CUTOFF) + beyond
            odds = -count * np.mean(misfits + np.log(variances).sum(axis=2), axis=1) / 2
            odds[0] += _LIKELIER / (1 - hidden)
            if odds.max() > best:
                best, size = odds.max(), float(sizes[odds.argmax()])
                found = float(lever) * size, size
        return found

    def whitening(self, sizes: tuple[float, float]) -> Whitening:
        """An image that is far off gets a larger pose error, and so loses its pull."""
        sigmas = np.repeat(sizes, 3)
        strengths, squares, axes = self._in_own_axes(sigmas)
        excess = np.maximum(np.sum(squares / (1 + strengths), axis=1) / _CUTOFF, 1.0)
        widening = (excess**2 if self._is_robust else np.ones(len(excess)))[:, None]
        variances = 1 + widening * strengths
        gains = np.sqrt(widening / (variances + np.sqrt(variances)))
        factors = (
            self._slopes @ (sigmas[:, None] / self.noise * axes * gains[:, None])[self._images]
        )
        price = np.log(variances).sum() / 2 + _CUTOFF * np.sum(1 - widening**-0.5) / 2
        return Whitening(factors, self._images, float(price))

    def _in_own_axes(self, sigmas: Array, some: slice = slice(None)) -> tuple[Array, Array, Array]:
        """For each image, along six independent axes: the variance that a pose error of these
        sigmas adds, and the squared residual, both over the noise's variance; and those axes."""
        noise = self.noise
        strengths, axes = np.linalg.eigh(self._squares[some] * np.outer(sigmas, sigmas) / noise**2)
        pulls = (rotations.transposed(axes) @ (sigmas[:, None] * self._pulls[some]))[..., 0]
        is_seen = strengths > 1e-13 * strengths[:, -1:]
        squares = is_seen * (pulls / noise**2) ** 2 / np.where(is_seen, strengths, 1.0)
        return strengths * is_seen, squares, axes


def outlying_images(weights: Array, rows: Array) -> Array:
    """The rows in which most points have low (M,) weights. A stray point is not enough."""
    own, images = np.unique(rows, return_inverse=True)
    return own[np.bincount(images, weights < OUTLIER_WEIGHT) > np.bincount(images) / 2]


def _starts(images: Array) -> Array:
    return np.flatnonzero(np.diff(images, prepend=-1))


def _sums(values: Array, images: Array) -> Array:
    return np.add.reduceat(values, _starts(images))
