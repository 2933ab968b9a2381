"""Accuracy against the number of samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.analysis.folds import shuffled_units
from calib_ros.analysis.uncertainty import WORKSPACE_POSES, error_map
from calib_ros.analysis.validation import Errors, measure, statistics
from calib_ros.basics.arrays import rms
from calib_ros.basics.errors import CalibError
from calib_ros.basics.samples import Samples
from calib_ros.diagnosis.subsets import spread
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.refits import Refits
from calib_ros.runtime.memo import warm_starts
from calib_ros.runtime.progress import doing

_MOST_TESTED = 1000


@dataclass(frozen=True)
class CurvePoint:
    count: int
    held_out: tuple[Errors, ...]  # levels off at the noise of the held-out samples
    predicted: float  # the parameters' share of the error over the workspace, which goes on falling


@warm_starts()
@doing("fitting parts of the samples")
def learning_curve(full: Fit, samples: Samples, *, points: int = 6) -> list[CurvePoint]:
    """Fits to more and more of the samples, each tested on the same last fifth, less outliers."""
    units = shuffled_units(samples)
    usable = int(0.8 * (units.max() + 1))
    test_rows = np.flatnonzero(units >= usable)
    if (samples.label("group") == "").all():
        test_rows = spread(test_rows, _MOST_TESTED)
    outliers = np.flatnonzero(np.isin(test_rows, [each.row for each in full.outliers])).tolist()
    workspace = full.model.workspace(WORKSPACE_POSES, near=samples)[:100]
    fewest = max(1.0, usable * min(0.5, full.rank / max(full.equations, 1)))
    sizes = np.unique(np.geomspace(fewest, max(usable, 1), points).round().clip(max=usable))
    blocks, curve = np.searchsorted(sizes, units, side="right"), []
    refits = Refits(full, samples, blocks, scale_rounds=2)
    for last in range(len(sizes)):
        try:
            model = refits.model(np.arange(last + 1))
            errors = statistics(measure(model, samples[test_rows]), without=outliers)
            predicted = rms(error_map(model, workspace).of_parameters)
        except CalibError:
            continue  # too few to fit
        curve.append(CurvePoint(int(np.sum(blocks <= last)), errors, predicted))
    return curve
