"""Which parameters the samples determine, and which trade against which."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from calib_ros.analysis.uncertainty import WORKSPACE_POSES, without_rigid_motion
from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.estimation.fit import Fit
from calib_ros.geometry.linear import independent_columns

DETERMINED, TRADES, ON_PRIOR = "determined", "trades", "prior"

_ROUNDING = 1e-7  # of the largest singular value
# A contact is off its constraint by its noise, which alone lifts a zero singular value to about
# one sigma an equation per metre of the parameter. A clear gap just above that ends the rank.
_NOISE_LIFT = 10.0
_CLEAR_GAP = 5.0
_HARMLESS = 0.01  # metres of tool motion per metre or radian, anywhere in the workspace
_INVOLVED = 0.05  # of the largest share in a dependency


@dataclass(frozen=True)
class Dependency:
    """Parameters that can change together, or one that can alone, unseen by the samples."""

    parameters: Sequence[str]
    harmless: bool  # a gauge: it moves the tool nowhere in the workspace


@dataclass(frozen=True)
class Identifiability:
    """Of the robot's free parameters, at their fitted values, with the artefacts unknown."""

    count: int
    rank: int
    condition: float  # of the part within the rank
    singular_values: Sequence[float]  # in noise sigmas per metre or radian
    dependencies: Sequence[Dependency]
    status: Mapping[str, str]  # by name: determined, trades or prior

    @property
    def gaps(self) -> list[Dependency]:
        return [dependency for dependency in self.dependencies if not dependency.harmless]


def identifiability(fit: Fit, samples: Samples) -> Identifiability:
    model = fit.model
    free = np.flatnonzero([p.free for p in model.parameters[: len(model.robot_values)]])
    # A map's waves rest on their priors by design, and are no gap.
    is_plain = np.array([not model.parameters[index].is_free_form for index in free], dtype=bool)
    seen, free = _without_artefacts(fit.information_root, len(free))[:, is_plain], free[is_plain]
    names = [model.parameters[index].name for index in free]
    square = np.vstack([seen, np.zeros((max(len(free) - len(seen), 0), len(free)))])
    _, strengths, directions = np.linalg.svd(square, full_matrices=False)
    rank = _rank(strengths, fit)

    harmless, costly = _split_by_effect(directions[rank:], _workspace_slopes(fit, samples)[:, free])
    gauges, pivots = _sparse_rows(harmless)
    # A gap is known only up to a gauge. Leave the gauges' own parameters out of it.
    gaps, _ = _sparse_rows(costly - costly[:, pivots] @ gauges)
    dependencies = [
        Dependency([*compress(names, row)], is_gauge)
        for rows, is_gauge in ((np.abs(gaps), False), (np.abs(gauges), True))
        for row in (rows > _INVOLVED * rows.max(axis=1, keepdims=True, initial=0.0)).tolist()
    ]
    trading = {
        name for each in dependencies if len(each.parameters) > 1 for name in each.parameters
    }
    own = [model.parameters[index] for index in free]
    # An estimated tolerance can shrink to what the samples resolve, so judge by the typical one.
    priors = np.array([max(p.sigma, p.sigma_under(fit.tolerances)) for p in own])
    root = np.linalg.inv(np.asarray(np.linalg.qr(np.vstack([seen, np.diag(1 / priors)]), mode="r")))
    learnt = np.linalg.norm(root, axis=1) < np.minimum(0.5 * priors, 0.05)
    status = {
        name: TRADES if name in trading else DETERMINED if is_learnt else ON_PRIOR
        for name, is_learnt in zip(names, learnt, strict=True)
    }
    condition = float(strengths[0] / strengths[rank - 1]) if rank else 1.0
    return Identifiability(
        len(free), rank, condition, strengths.tolist(), tuple(dependencies), status
    )


def _without_artefacts(root: Array, robot_columns: int) -> Array:
    """The robot's columns, less what the artefacts' columns could explain as well."""
    robot, artefacts = root[:, :robot_columns], root[:, robot_columns:]
    if not artefacts.size:
        return robot
    basis, sizes, _ = np.linalg.svd(artefacts, full_matrices=False)
    basis = basis[:, sizes > 1e-5 * sizes[0]]
    return robot - basis @ (basis.T @ robot)


def _rank(strengths: Array, fit: Fit) -> int:
    rank = int(np.sum(strengths > _ROUNDING * np.linalg.norm(fit.information_root, axis=0).max()))
    if fit.model.cell.sees_world or rank < 2:
        return rank
    gaps = strengths[: rank - 1] / strengths[1:rank]
    gaps[strengths[1:rank] > _NOISE_LIFT * np.sqrt(fit.equations)] = 0
    clear = np.flatnonzero(gaps > _CLEAR_GAP)
    return int(clear[0]) + 1 if len(clear) else rank


def _workspace_slopes(fit: Fit, samples: Samples) -> Array:
    """(rows, P): scaled so that its product with a change of the values has the RMS effect."""
    model = fit.model
    poses, slopes = model.cell.robot.linearise(
        model.robot_values, model.workspace(WORKSPACE_POSES, near=samples)[:40]
    )
    if not model.cell.sees_world:
        slopes = without_rigid_motion(poses[:, :3, 3], slopes[:, :3])
    elif not model.cell.sees_orientation:
        slopes = slopes[:, :3]
    return slopes.reshape(-1, slopes.shape[-1]) / np.sqrt(len(poses))


def _split_by_effect(unseen: Array, slopes: Array) -> tuple[Array, Array]:
    """Orthonormal rows of unseen changes, split into those that move no tool and the others."""
    effects, mixes = np.linalg.eigh(unseen @ slopes.T @ slopes @ unseen.T)
    rows = mixes.T @ unseen
    return rows[effects < _HARMLESS**2], rows[effects >= _HARMLESS**2]


def _sparse_rows(rows: Array) -> tuple[Array, list[int]]:
    """The same span, with each row 1 at a pivot where the others are 0: few names in each."""
    pivots = sorted(independent_columns(rows, len(rows)))
    return (np.linalg.solve(rows[:, pivots], rows) if pivots else rows), pivots
