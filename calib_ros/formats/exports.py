"""Instruments' own files, as grids whose columns are `<body or marker>.x` and so on, and `stamp`.

Each instrument's mark for a missing value becomes an empty cell.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from calib_ros.errors import SampleError
from calib_ros.formats.grid import Grid
from calib_ros.formats.table_layout import MATRIX_COLUMNS

Rows = Sequence[tuple[int, list[str]]]

_NDI_MISSING = -1e28  # and anything below


def recognise(text: str) -> str:
    head = text[:200].lstrip()
    if re.match(r"(FILE_VERSION|NO_OF_FRAMES)\t", head):
        return "qualisys"
    if re.match(r'"?Format Version"?[,;]', head):
        return "motive"
    return "ndi" if re.match(r'"?Tools"?[,;]"?Port ', head) else "table"


def separator_of(kind: str, text: str) -> str:
    if kind == "matrices":
        return "," if "," in text[:200] and "." in text[:200] else " "
    if kind == "qualisys":
        return "\t"
    return ";" if text[:40].count(";") > text[:40].count(",") else ","


def _qualisys(rows: Rows, source: str) -> Grid:
    facts = {cells[0]: [c for c in cells[1:] if c] for _, cells in rows if cells[0][:1].isalpha()}
    if facts.get("DATA_INCLUDED", ["3D"]) != ["3D"] or "MARKER_NAMES" not in facts:
        raise SampleError(
            f"{source} is no Qualisys 3D export with its header. Export the markers so."
        )
    markers, lines, body = facts["MARKER_NAMES"], [], []
    for line, cells in rows:
        if cells[0] in facts:
            continue
        cells = cells[:-1] if cells[-1] == "" else cells
        if (leading := len(cells) - 3 * len(markers)) not in (0, 2):
            raise SampleError(
                f"{source}: line {line} has {len(cells)} values for {len(markers)} markers. "
                "Export frame, time and positions alone."
            )
        points = [cells[at : at + 3] for at in range(leading, len(cells), 3)]
        seen = [
            point if any(cell.strip("-0., ") for cell in point) else [""] * 3 for point in points
        ]
        lines.append(line)
        body.append([cells[1] if leading else "", *(cell for point in seen for cell in point)])
    header = ["stamp [s]", *(f"{marker}.{axis} [mm]" for marker in markers for axis in "xyz")]
    return Grid(source, header, lines, body, is_export=True, bodies=markers)


def _motive(rows: Rows, source: str) -> Grid:
    facts = dict(zip(rows[0][1][::2], rows[0][1][1::2], strict=False))
    start = next((at for at, (_, cells) in enumerate(rows) if cells[0] == "Frame"), 0)
    if start < 4:
        raise SampleError(f"{source} lacks Motive's header rows. Export it with them.")
    kinds, names, quantities, axes = (rows[at][1] for at in (1, 2, start - 1, start))
    length = f" [{facts['Length Units']}]" if facts.get("Length Units") else ""
    described = list(zip(kinds, names, quantities, axes, strict=False))
    with_quaternion = {name for _, name, _, axis in described if axis == "W"}
    picked, bodies = {1: "stamp [s]"}, []
    for index, (kind, name, quantity, axis) in enumerate(described):
        if kind in ("Rigid Body", "Marker") and quantity == "Position":
            picked[index] = f"{name}.{axis.lower()}{length}"
        elif kind == "Rigid Body" and quantity == "Rotation":
            turn = "q{}" if name in with_quaternion else "r{} [deg]"
            picked[index] = f"{name}.{turn.format(axis.lower())}"
            bodies.append(name)
    data = rows[start + 1 :]
    body = [[cells[at] if at < len(cells) else "" for at in picked] for _, cells in data]
    return Grid(
        source,
        list(picked.values()),
        [line for line, _ in data],
        body,
        is_export=True,
        lacks_length_unit=not length,
        bodies=list(dict.fromkeys(bodies)),
    )


def _ndi(rows: Rows, source: str) -> Grid:
    tools = [
        cell.partition(":")[2].strip() or cell for cell in rows[0][1] if cell.startswith("Port ")
    ]
    records = []
    for line, cells in rows[1:]:
        try:
            records.append(_ndi_record(cells, tools))
        except (ValueError, IndexError):
            raise SampleError(
                f"{source}: line {line} does not hold the {len(tools)} tool(s) of the header, each "
                "with a quaternion. Mend or remove it."
            ) from None
    header = list(dict.fromkeys(name for record in records for name in record))
    body = [[record.get(name, "") for name in header] for record in records]
    return Grid(source, header, [line for line, _ in rows[1:]], body, is_export=True, bodies=tools)


def _ndi_record(cells: list[str], tools: list[str]) -> dict[str, str]:
    def valid(state: str, names: list[str], values: list[str]) -> dict[str, str]:
        is_seen = state == "OK" and all(float(v.replace(",", ".")) > _NDI_MISSING for v in values)
        return dict(zip(names, values if is_seen else [""] * len(names), strict=True))

    record, at = {"stamp [s]": cells[3]}, 1
    for tool in tools:
        names = [
            f"{tool}.{name}" for name in ("qw", "qx", "qy", "qz", "x [mm]", "y [mm]", "z [mm]")
        ]
        record |= valid(cells[at + 4], names, cells[at + 5 : at + 12])
        markers, at = int(cells[at + 13]), at + 14
        for marker in range(1, markers + 1):
            record |= valid(
                cells[at], [f"{tool}:{marker}.{a} [mm]" for a in "xyz"], cells[at + 1 : at + 4]
            )
            at += 4
    return record


def _matrices(rows: Rows, source: str) -> Grid:
    """4 x 4 transforms, four lines each."""
    body = []
    for start in range(0, len(rows), 4):
        matrix = [cells for _, cells in rows[start : start + 4]]
        is_whole = [len(cells) for cells in matrix] == [4] * 4
        if not is_whole or [cell.strip("-0., ") for cell in matrix[3]] != ["", "", "", "1"]:
            raise SampleError(
                f"{source}: the lines from {rows[start][0]} on are no 4 x 4 matrix that ends in "
                "0 0 0 1. Mend or remove them."
            )
        body.append(
            [*(cells[3] for cells in matrix[:3]), *(c for cells in matrix[:3] for c in cells[:3])]
        )
    return Grid(source, ["x", "y", "z", *MATRIX_COLUMNS], [line for line, _ in rows[::4]], body)


READERS: dict[str, Callable[[Rows, str], Grid]] = {
    "qualisys": _qualisys,
    "motive": _motive,
    "ndi": _ndi,
    "matrices": _matrices,
}
