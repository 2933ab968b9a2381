"""A reading put to the test by a whole fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.basics.errors import CalibError
from calib_ros.basics.parameters import GEOMETRY_FAMILIES, TYPICAL_TOLERANCES
from calib_ros.basics.samples import Samples
from calib_ros.diagnosis.instrument_mistakes import is_tracked
from calib_ros.diagnosis.reading import Reading
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit, fit
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem

# A reading that is right converges well within this. One that is wrong may never.
PATIENCE = 15
_UNUSUAL = 8.0  # typical tolerances


@dataclass(frozen=True, eq=False)
class Trial:
    reading: Reading
    fit: Fit
    samples: Samples
    evidence: float  # the logarithm of the probability of the samples as they were recorded


def trial(
    cell: Cell, samples: Samples, reading: Reading, start: Model | None = None
) -> Trial | None:
    """None where that reading cannot be fitted at all."""
    try:
        cell, samples = reading.applied(cell, samples)
        result = fit(cell, samples, start=start, most_iterations=PATIENCE)
    except CalibError:
        return None
    evidence = result.evidence
    if reading.scale != 1:
        # Shorter lengths have smaller residuals, which is no merit. Base and tool shrink too.
        problem, of_tracker = Problem(cell, samples), reading.instrument.length_scale != 1
        scaled = [m.name for m in cell.measurements if m.sources and is_tracked(m) == of_tracker]
        lengths = sum(
            channel.size * len(rows)
            for channel, rows in zip(problem.channels, problem.channel_rows, strict=True)
            if channel.unit == "m" and channel.measurement in scaled
        )
        evidence += (lengths - 6 * cell.sees_world) * float(np.log(reading.scale))
    return Trial(reading, result, samples, evidence)


def is_unusual(fit: Fit) -> bool:
    return any(
        fit.tolerances.get(name, 0.0) > _UNUSUAL * TYPICAL_TOLERANCES[name]
        for name in GEOMETRY_FAMILIES
    )
