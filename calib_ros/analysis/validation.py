"""Errors on samples that a model was not fitted to."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.analysis.folds import assign_folds
from calib_ros.arrays import Array
from calib_ros.errors import SampleError, UnreachableError
from calib_ros.estimation.fit import Fit, fit
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem
from calib_ros.measurements.measurement import Channel
from calib_ros.parameters import Role
from calib_ros.samples import Samples

NOMINAL, BASE_AND_TOOL, CALIBRATED = "nominal", "base_and_tool", "calibrated"


@dataclass(frozen=True)
class Errors:
    """The sizes of one channel's residuals: 3-D distances, or angles."""

    measurement: str
    quantity: str
    unit: str
    count: int
    rms: float
    mean: float
    max: float

    @property
    def channel(self) -> str:
        return f"{self.measurement}.{self.quantity}"


@dataclass(frozen=True)
class HeldOut:
    """Cross-validated errors, by stage: `nominal`, `base_and_tool`, `calibrated`."""

    folds: int
    errors: Mapping[str, tuple[Errors, ...]]
    errors_without_outliers: Mapping[str, tuple[Errors, ...]]


# For each channel: the (M, A) rows observed, and the (M,) sizes of their residuals.
_Sizes = dict[Channel, list[tuple[Array, Array]]]


def validate(model: Model, samples: Samples) -> tuple[Errors, ...]:
    """The model's errors on these samples, channel by channel. No sample is left out."""
    if not len(samples):
        raise SampleError("There are no samples to validate on.")
    sizes: _Sizes = defaultdict(list)
    _measure(model, samples, np.arange(len(samples)), sizes)
    return _statistics(sizes)


def cross_validate(full: Fit, samples: Samples) -> HeldOut | None:
    """Predict each sample from a fit without it. None where too few would be left to fit."""
    cell = full.model.cell
    samples = full.model.rows(samples)
    folds = assign_folds(samples)
    sizes: dict[str, _Sizes] = defaultdict(lambda: defaultdict(list))
    _measure(Model.exact(cell), samples, np.arange(len(samples)), sizes[NOMINAL])

    starts = {CALIBRATED: full.model}
    free_roles = {parameter.role for parameter in full.model.parameters if parameter.free}
    if Role.FRAME in free_roles and free_roles & {Role.GEOMETRY, Role.JOINT_TERM}:
        mounting = fit(replace(cell, only_base_and_tool=True), samples)
        starts = {BASE_AND_TOOL: mounting.model, **starts}
    try:
        for stage, start in starts.items():
            for fold in np.unique(folds):
                model = fit(start.cell, samples[folds != fold], start=start).model
                rows = np.flatnonzero(folds == fold)
                _measure(model, samples[rows], rows, sizes[stage])
    except (SampleError, UnreachableError):
        return None
    outliers = [outlier.row for outlier in full.outliers]
    return HeldOut(
        folds=len(np.unique(folds)),
        errors={stage: _statistics(each) for stage, each in sizes.items()},
        errors_without_outliers={
            stage: _statistics(each, without=outliers) for stage, each in sizes.items()
        },
    )


def _measure(model: Model, samples: Samples, rows: Array, sizes: _Sizes) -> None:
    problem = Problem(model.cell, samples)
    model.poses(samples)  # names the rows that cannot be reached
    for channel, observed, residuals in zip(
        problem.channels, problem.channel_rows, problem.residuals(model.values), strict=True
    ):
        sizes[channel].append((rows[observed], np.linalg.norm(residuals, axis=1)))


def _statistics(sizes: _Sizes, without: Collection[int] = ()) -> tuple[Errors, ...]:
    found = []
    for channel, parts in sizes.items():
        kept = np.concatenate(
            [size[~np.isin(rows, list(without)).any(axis=1)] for rows, size in parts]
        )
        if len(kept):
            rms, mean, most = (
                float(np.sqrt(np.mean(kept**2))),
                float(kept.mean()),
                float(kept.max()),
            )
            found.append(
                Errors(
                    channel.measurement, channel.quantity, channel.unit, len(kept), rms, mean, most
                )
            )
    return tuple(found)
