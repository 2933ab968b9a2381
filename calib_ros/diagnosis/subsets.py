"""A few rows of the samples: enough to tell readings apart, and quick to try hundreds on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.corrections.rows import without_epochs
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.start_of_moves import longest_stand
from calib_ros.measurements import Measurement
from calib_ros.sensing.measurement import Sightings

_SIGHTINGS = 16
_CONTACTS, _OF_A_GROUP = 48, 16


@dataclass(frozen=True, eq=False)
class Subset:
    """Rows of one tracker, each with a sighting; or else of all that sees no world."""

    cell: Cell
    samples: Samples
    measurement: Measurement
    seen: Sightings | None


def subsets(cell: Cell, samples: Samples) -> list[Subset]:
    found, contacts = [], []
    for measurement, rows in cell.rows_by_measurement(samples):
        if (seen := measurement.sightings(samples, rows)) is not None:
            few = without_epochs(samples[spread(longest_stand(seen, samples).rows, _SIGHTINGS)])
            seen = measurement.sightings(few, np.arange(len(few)))
            if seen is not None and len(seen.rows) == len(few):
                found.append(Subset(cell, few, measurement, seen))
        elif not (measurement.rides_along and cell.sees_world):
            contacts.append((measurement, _some_groups(samples, rows)))
    if contacts:
        rows = np.unique(np.concatenate([own for _, own in contacts]))
        few = without_epochs(samples[rows])
        if cell.sees_world:
            # Without the tracker's rows, nothing finds the base.
            own = tuple(each for each in cell.measurements if not each.sees_world)
            cell = replace(cell, measurements=own)
        found.append(Subset(cell, few, contacts[0][0], None))
    return found


def spread(rows: Array, most: int) -> Array:
    """At most that many of the rows, from all over."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, most).round().astype(int))]


def some_rows(samples: Samples, most: int) -> Samples:
    """About that many, with the first and the last few; all of them if they come in groups."""
    if len(samples) <= most or (samples.label("group") != "").any():
        return samples
    rows, ends = np.arange(len(samples)), most // 10
    return samples[np.unique([*rows[:ends], *spread(rows, most - 2 * ends), *rows[-ends:]])]


def _some_groups(samples: Samples, rows: Array) -> Array:
    groups, membership, sizes = np.unique(
        samples.label("group")[rows], return_inverse=True, return_counts=True
    )
    each, chosen = max(_OF_A_GROUP, _CONTACTS // len(groups)), list[int]()
    for group in np.argsort(-sizes, kind="stable"):
        if len(chosen) < _CONTACTS:
            chosen += spread(rows[membership == group], each).tolist()
    return np.array(chosen)
