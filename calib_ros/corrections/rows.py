"""What happened between the rows: a lost reading, a base or tool that moved, a steady drift."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError
from calib_ros.basics.samples import Samples
from calib_ros.basics.settings import Section

FRAMES = ("base", "tool")
ROW_KEYS = ("row_shifts", "base_moved_at", "tool_moved_at", "drift")
# Columns that `with_epochs` adds. They keep their meaning in any subset of the rows.
EPOCH = {frame: f"epoch.{frame}" for frame in FRAMES}  # 0 where it stands now, else 1 and up
AGE = {frame: f"age.{frame}" for frame in FRAMES}  # of a drift: 1 at the start, and 0 now
_SHIFT = "row_shift"


@dataclass(frozen=True)
class RowCorrection:
    shifts: Mapping[int, int] = field(default_factory=dict)  # from a row on, the joints' lead
    base_moved_at: tuple[int, ...] = ()
    tool_moved_at: tuple[int, ...] = ()
    drift: tuple[str, ...] = ()  # of FRAMES

    @classmethod
    def read(cls, section: Section) -> RowCorrection:
        given, shifts = section.section("row_shifts"), {}
        for row in given.names():
            if not (row.isdecimal() and given.number(row).is_integer()):
                raise section.error("row_shifts", "must map rows to whole numbers, as in {14: 1}.")
            shifts[int(row)] = int(given.number(row))
        steps = [_rows(section, f"{frame}_moved_at") for frame in FRAMES]
        return cls(shifts, steps[0], steps[1], section.choices("drift", FRAMES))

    def then(self, later: RowCorrection) -> RowCorrection:
        rows = sorted({*self.shifts, *later.shifts})
        shifts = {row: self.shifts.get(row, 0) + later.shifts.get(row, 0) for row in rows}
        return RowCorrection(
            {row: lead for row, lead in shifts.items() if lead},
            tuple(sorted({*self.base_moved_at, *later.base_moved_at})),
            tuple(sorted({*self.tool_moved_at, *later.tool_moved_at})),
            tuple(frame for frame in FRAMES if frame in (*self.drift, *later.drift)),
        )

    def as_section(self) -> dict[str, Any]:
        steps = (list(self.base_moved_at), list(self.tool_moved_at))
        values: tuple[object, ...] = ({**self.shifts}, *steps, list(self.drift))
        return {key: value for key, value in zip(ROW_KEYS, values, strict=True) if value}

    def paired(self, samples: Samples, *, again: bool = False) -> Samples:
        """Each reading beside its own joints. One that has none is left out."""
        if not self.shifts or (_SHIFT in samples.columns and not again):
            return samples
        _require_rows("row_shifts", list(self.shifts), len(samples))
        rows = np.arange(len(samples))
        leads = np.sum([lead * (rows >= row) for row, lead in self.shifts.items()], axis=0)
        kept = (rows + leads >= 0) & (rows + leads < len(samples))
        found = paired(samples, (rows + leads)[kept], rows[kept])
        return found.with_columns({_SHIFT: leads[kept]})

    def with_epochs(self, samples: Samples) -> Samples:
        """With the columns that say where the base and the tool stood. The last row is now."""
        columns = dict(without_epochs(samples).columns)
        for frame in FRAMES if len(samples) > 1 else ():
            steps = getattr(self, f"{frame}_moved_at")
            _require_rows(f"{frame}_moved_at", steps, len(samples))
            places = np.searchsorted(steps, np.arange(len(samples)), side="right")
            if frame == "base" and "station" in samples.labels:
                stations = np.unique(samples.label("station"), return_inverse=True)[1]
                places = places * len(samples) + stations
            if (places != places[-1]).any():
                others = np.where(places == places[-1], -1, places)
                columns[EPOCH[frame]] = np.unique(others, return_inverse=True)[1]
            if frame in self.drift:
                columns[AGE[frame]] = ages(samples)
        return replace(samples, columns=columns)


def without_epochs(samples: Samples) -> Samples:
    added = (*EPOCH.values(), *AGE.values())
    return replace(samples, columns={n: v for n, v in samples.columns.items() if n not in added})


def paired(samples: Samples, joint_rows: Array, reading_rows: Array) -> Samples:
    """The joints of some rows, with their directions and paths, beside the readings of others."""
    joints, readings = samples[joint_rows], samples[reading_rows]
    own = tuple(f"{name}.{part}" for name in samples.joint_names for part in ("direction", "lag_"))
    columns = {name: values for name, values in joints.columns.items() if name.startswith(own)}
    return replace(readings.with_columns(columns), joints=joints.joints)


def ages(samples: Samples) -> Array:
    """(N,) from 1 at the first row to 0 at the last: by the stamps if they rise, else by row."""
    times = samples.column("stamp")
    if not (np.diff(times) > 0).all():
        times = np.arange(len(samples), dtype=float)
    return (times[-1] - times) / (times[-1] - times[0])


def _rows(section: Section, key: str) -> tuple[int, ...]:
    rows = section.texts(key) if key in section else ()
    if not all(row.isdecimal() and int(row) for row in rows):
        raise section.error(key, "must list the first row after each move, from 1 up.")
    return tuple(sorted(map(int, rows)))


def _require_rows(key: str, rows: Sequence[int], count: int) -> None:
    if rows and max(rows) >= count:
        raise SampleError(
            f"`corrections.{key}` names row {max(rows)}, but there are only {count} samples. It "
            "was written for other samples: remove it."
        )
