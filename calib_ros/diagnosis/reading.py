"""Another way to read the samples, and the cell-file settings that make it so."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard, TypeVar

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import QUATERNION_COLUMNS, Samples, named
from calib_ros.corrections import Corrections, InstrumentCorrection, JointCorrection, RowCorrection
from calib_ros.estimation.cell import Cell
from calib_ros.geometry import angle_forms, rotations, transforms
from calib_ros.mechanisms.cartesian import Cartesian, joints_of_poses
from calib_ros.sensing.camera_parameters import INTRINSICS
from calib_ros.sensing.tracked import Tracked

Item = TypeVar("Item")
OF_TOOL, OF_JOINTS = "rotation", "joint_pose.rotation"  # keys of `Samples.angles`


@dataclass(frozen=True)
class TableAngles:
    """A table's three angles, in another form or unit than its layout gives."""

    key: str
    form: str
    factor: float = 1.0

    def matrices(self, cell: Cell, samples: Samples) -> Array:
        return angle_forms.to_matrices(self.form, self.factor * angles_of(cell, samples)[self.key])

    def applied(self, cell: Cell, samples: Samples) -> Samples:
        turns = self.matrices(cell, samples)
        if self.key == OF_TOOL:
            seen = np.isfinite(turns[:, 0, 0])
            quaternions = np.full((len(turns), 4), np.nan)
            quaternions[seen] = rotations.to_quaternion(turns[seen])
            return samples.with_columns(named(QUATERNION_COLUMNS, quaternions))
        poses = transforms.from_parts(turns, samples.joints[:, :3])
        return replace(samples, joints=joints_of_poses(poses))

    def table(self, cell: Cell) -> dict[str, Any]:
        """The cell file's `table`, with this form and unit."""
        table = copy.deepcopy(dict(cell.document.get("table") or {}))
        (table.setdefault("joint_pose", {}) if self.key == OF_JOINTS else table)["rotation"] = {
            **rotation_layout(cell, self.key),
            "form": angle_forms.name_of(self.form),
        }
        if self.key == OF_JOINTS and "table" not in cell.document:
            table["joint_pose"]["position"] = list(cell.joint_names[:3])
        if self.factor != 1:
            table["units"] = {**(table.get("units") or {}), "angle": self.unit}
        return table

    @property
    def unit(self) -> str:
        return "deg" if self.factor < 1 else "rad"


@dataclass(frozen=True)
class CameraChange:
    """A camera with more of its values identified, and its target's size scaled beforehand."""

    name: str
    freed: tuple[str, ...] = ()
    scale: float = 1.0

    def settings(self, cell: Cell) -> dict[str, Any]:
        entry, found = cell.entry_of(self.name), dict[str, Any]()
        if self.freed:
            before = entry.get("identify") or []
            before = [INTRINSICS] if before is True else np.atleast_1d(before).tolist()
            found["identify"] = [*dict.fromkeys([*before, *self.freed])]
        if self.scale != 1:
            scale = float(f"{self.scale * (entry['target'].get('scale') or 1):.6g}")
            found["target"] = {**entry["target"], "scale": scale}
        return found


@dataclass(frozen=True, eq=False)
class Reading:
    """Each part acts on samples that the cell's own corrections have already been applied to."""

    joints: JointCorrection | None = None
    instrument: InstrumentCorrection = field(default_factory=InstrumentCorrection)
    rows: RowCorrection = field(default_factory=RowCorrection)
    inverted: bool = False
    angles: TableAngles | None = None
    tip: str = ""  # the link to end the chain at; `joints` then stills the joint beyond it
    camera: CameraChange | None = None
    cost: float = 0.0  # about one for each mistake that it takes

    def __bool__(self) -> bool:
        return bool(
            self.joints or self.instrument or self.inverted or self.angles or self.camera
        ) or bool(self.rows.as_section())

    @property
    def scale(self) -> float:
        """On the measured lengths."""
        return self.instrument.length_scale * abs(self.instrument.gauge_scale)

    def then(self, later: Reading) -> Reading:
        joints = self.joints or later.joints
        if self.joints and later.joints:
            joints = self.joints.then(later.joints)
        return Reading(
            joints,
            self.instrument.then(later.instrument),
            self.rows.then(later.rows),
            self.inverted != later.inverted,
            later.angles or self.angles,
            later.tip or self.tip,
            later.camera or self.camera,
            self.cost + later.cost,
        )

    def applied(self, cell: Cell, samples: Samples) -> tuple[Cell, Samples]:
        if self.angles is not None:
            samples = self.angles.applied(cell, samples)
        samples = self._corrections(cell).applied(samples)
        if self.rows.as_section():
            rows = cell.corrections.rows.then(self.rows)
            samples = rows.with_epochs(self.rows.paired(samples, again=True))
        if self.camera is not None:
            cell = cell.with_settings(self.camera.name, self.camera.settings(cell))
        if self.inverted:
            turned = [m.turned_round() if can_turn(m) else m for m in cell.measurements]
            cell = replace(cell, measurements=tuple(turned))
        return cell, samples

    def settings(self, cell: Cell) -> dict[str, Any]:
        """The keys of the cell file that change, each with its whole new value."""
        if self.tip:
            return {"mechanism": {**cell.document["mechanism"], "tip": self.tip}}
        found: dict[str, Any] = {}
        if (own := self._corrections(cell)).as_section():
            found["corrections"] = _rounded(cell.corrections.then(own).as_section())
        if self.angles is not None:
            found["table"] = self.angles.table(cell)
        if self.camera is not None:
            cell = cell.with_settings(self.camera.name, self.camera.settings(cell))
            found["measurements"] = cell.document["measurements"]
        if self.inverted:
            pairs = zip(cell.measurements, cell.document["measurements"], strict=True)
            found["measurements"] = [
                {**entry, "observer": "world" if each.from_tool else "tool"}
                if can_turn(each)
                else entry
                for each, entry in pairs
            ]
        return found

    def _corrections(self, cell: Cell) -> Corrections:
        nothing = JointCorrection.none(len(cell.joint_names))
        return replace(
            cell.corrections,
            joints=self.joints or nothing,
            instrument=self.instrument,
            rows=self.rows,
        )


def varied(items: Sequence[Item], reading_of: Callable[[Item], Reading]) -> list[Item]:
    """In their order, but with the first of each sort of mistake before any second."""
    counts, ranks = Counter[tuple[object, ...]](), []
    for reading in map(reading_of, items):
        joints = reading.joints or None
        sort = (
            joints and (bool((joints.scales < 0).any()), bool(joints.offset.any())),
            *(*reading.instrument.as_section(), *reading.rows.as_section(), reading.inverted),
        )
        ranks.append(counts[sort])
        counts[sort] += 1
    return [items[index] for index in np.argsort(ranks, kind="stable")]


def can_turn(measurement: object) -> TypeGuard[Tracked]:
    return isinstance(measurement, Tracked) and measurement.reference is None


def angles_of(cell: Cell, samples: Samples) -> dict[str, Array]:
    """`Samples.angles`, where no correction has changed what was made of them."""
    found = dict(samples.angles)
    if isinstance(cell.robot.mechanism, Cartesian) and "table" not in cell.document:
        found[OF_JOINTS] = samples.joints[:, 3:]
    changed = {OF_TOOL: cell.corrections.instrument.turns, OF_JOINTS: cell.corrections.joints}
    return {key: each for key, each in found.items() if not changed[key] and _entry(cell, key)}


def rotation_layout(cell: Cell, key: str) -> dict[str, Any]:
    """The `form` and the `columns` that those angles have at present."""
    entry = _entry(cell, key)
    return {"form": entry["form"], "columns": [*angle_forms.usual_columns(entry["form"])], **entry}


def _entry(cell: Cell, key: str) -> dict[str, Any]:
    if "table" not in cell.document:
        own = {"form": "intrinsic XYZ", "columns": list(cell.joint_names[3:])}
        return own if key == OF_JOINTS else {}
    entry = cell.document["table"] or {}
    for part in key.split("."):
        entry = entry.get(part) or {}
    return dict(entry)


def _rounded(value: Any) -> Any:
    """Without the noise in a float's last digits."""
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(f"{value:.10g}")
    return value
