"""The sample table: CSV with a header, in SI units."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import SampleError, suggest
from calib_ros.estimation.cell import Cell
from calib_ros.formats.text_files import read_text, write_text
from calib_ros.samples import LABEL_COLUMNS, POSE_COLUMNS, Samples, direction_column

_RESERVED = (*POSE_COLUMNS, *LABEL_COLUMNS, "stamp")


def load_samples(path: str | Path, cell: Cell, *, joints_only: bool = False) -> Samples:
    """Read a table. Columns that the cell has no use for are ignored.

    With `joints_only`, so are the measured ones.
    """
    path = Path(path).expanduser()
    return parse_samples(read_text(path), cell, source=str(path), joints_only=joints_only)


def save_samples(path: str | Path, samples: Samples) -> None:
    write_text(Path(path).expanduser(), format_samples(samples))


def parse_samples(text: str, cell: Cell, *, source: str, joints_only: bool = False) -> Samples:
    table = _Table(text, source)
    joints = [table.numbers(joint_column(name), required=True) for name in cell.joint_names]
    names = [*map(direction_column, cell.joint_names)]
    if not joints_only:
        names = [*measured_columns(cell), "stamp", *names]
        if len(cell.measurements) == 1:
            for stream in cell.measurements[0].sources:
                for name in () if stream.optional else stream.columns:
                    table.require(name)
    return Samples(
        cell.joint_names,
        np.column_stack(joints),
        {name: table.numbers(name) for name in names if name in table.header},
        {name: np.array(table.texts(name), str) for name in LABEL_COLUMNS if name in table.header},
    )


def format_samples(samples: Samples, *, header: bool = True) -> str:
    names = [*map(joint_column, samples.joint_names), *samples.columns, *samples.labels]
    numbers = np.column_stack([samples.joints, *samples.columns.values()]).tolist()
    labels = [values.tolist() for values in samples.labels.values()]
    rows = (
        [*("" if math.isnan(number) else number for number in row), *texts]
        for row, *texts in zip(numbers, *labels, strict=True)
    )
    return format_rows([names, *rows] if header else rows)


def format_rows(rows: Iterable[Sequence[object]]) -> str:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(rows)
    return stream.getvalue()


def measured_columns(cell: Cell) -> list[str]:
    return list(dict.fromkeys(name for each in cell.measurements for name in each.columns))


def joint_column(joint: str) -> str:
    """A gantry's joint may well be named x, like a measured column."""
    return f"{joint}.position" if joint in _RESERVED else joint


class _Table:
    """Cells of text, whose errors name the file, the line and the column."""

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        reader = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True, strict=True)
        try:
            rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
        except csv.Error as error:
            raise self._error(f"line {reader.line_num} is not CSV: {error}. Mend it.") from error
        if not rows:
            raise self._error("the file is empty. It needs a header, and a row for each sample.")
        self.header = [name.strip() for name in rows[0][1]]
        self._rows = rows[1:]

    def require(self, name: str) -> None:
        if name not in self.header:
            mend = suggest(name, self.header)
            if len(self.header) == 1:
                mend = "The first line must be the header, with commas between the names."
            raise self._error(f"there is no column '{name}'. {mend}")

    def texts(self, name: str) -> list[str]:
        self.require(name)
        if self.header.count(name) > 1:
            raise self._error(f"two columns are named '{name}'. Remove or rename one.")
        for line, row in self._rows:
            if len(row) != len(self.header):
                raise self._error(
                    f"line {line} has {len(row)} values, but the header has {len(self.header)}. "
                    "Mend the line; numbers take a decimal point."
                )
        index = self.header.index(name)
        return [row[index].strip() for _, row in self._rows]

    def numbers(self, name: str, *, required: bool = False) -> Array:
        """(N,); NaN for an empty cell, unless values are `required`."""
        values = np.empty(len(self._rows))
        for index, text in enumerate(self.texts(name)):
            try:
                values[index] = float(text or "nan")
                if required and not math.isfinite(values[index]):
                    raise ValueError(text)
            except ValueError:
                raise self._error(
                    f"line {self._rows[index][0]} has '{text}' for '{name}'. Write a finite "
                    "number with a decimal point, or remove the line."
                ) from None
        return values

    def _error(self, complaint: str) -> SampleError:
        return SampleError(f"{self._source}: {complaint}")
