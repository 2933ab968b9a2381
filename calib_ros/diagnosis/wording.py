"""A reading in words: what is wrong, and which other settings would fix it too."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import listing
from calib_ros.basics.units import shown
from calib_ros.corrections import InstrumentCorrection, JointCorrection
from calib_ros.diagnosis.instrument_mistakes import LENGTH_UNITS, UNIT_SCALES
from calib_ros.diagnosis.joint_mistakes import DEGREE, MILLIMETRE, leg_lengths
from calib_ros.diagnosis.reading import OF_JOINTS, CameraChange, Reading, can_turn, rotation_layout
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model
from calib_ros.geometry import angle_forms
from calib_ros.sensing.camera_parameters import INTRINSICS, TARGET_SIZE

_JOINT_UNITS = {DEGREE: ("degrees", "deg"), MILLIMETRE: ("millimetres", "mm")}
_SURELY_OFF = 3.0  # sigmas
Cause = tuple[str, str]  # its kind, and a sentence


def causes(cell: Cell, reading: Reading, model: Model | None) -> list[Cause]:
    """`model` is the fit under that reading, if one was made."""
    if reading.tip:
        last = cell.joint_names[-1]
        return [("tip", f"What is measured does not move with {last}: the `tip` lies beyond it.")]
    found = [*_of_joints(cell, reading.joints)] if reading.joints else []
    found += _of_instrument(reading.instrument)
    found += _of_camera(cell, reading.camera, model) if reading.camera else ()
    if (angles := reading.angles) is not None:
        layout = rotation_layout(cell, angles.key)
        whose = "controller's" if angles.key == OF_JOINTS else "measured"
        subject = f"The {whose} angles {listing(layout['columns'])} are"
        if angles.form != angle_forms.form_named(layout["form"]):
            form = angle_forms.name_of(angles.form)
            found.append(("euler", f"{subject} {form}, and not {layout['form']}."))
        if angles.factor != 1:
            found.append(
                ("units", f"{subject} in {'degrees' if angles.factor < 1 else 'radians'}.")
            )
    if reading.inverted:
        views = [
            "a fixed target as the tool sees it (eye in hand)",
            "the tool as a tracker sees it",
        ]
        is_from_tool = any(can_turn(each) and each.from_tool for each in cell.measurements)
        found.append(("inverted", f"The poses are inverted: they are {views[is_from_tool]}."))
    return [*found, *_of_rows(reading, model)]


def other_settings(cell: Cell, reading: Reading) -> str:
    """Those that convert the same values as they are read, and so stand in for the fix."""
    tables, streams, joints = [], [], reading.joints
    rest = reading.instrument.as_section()
    if reading.tip:
        return ""
    if reading.scale in UNIT_SCALES and reading.scale > 1:
        return "Or instead remove that conversion from `table.units` or `capture`."
    if joints:
        if _are_whole_lengths(cell, joints) and not rest and not cell.corrections.joints:
            return "Or instead set each of `mechanism.leg_lengths` to 0."
        units = [unit for size, (_, unit) in _JOINT_UNITS.items() if _is(joints.scales, size).any()]
        if {kind for kind, _ in _of_joints(cell, joints)} != {"units"} or not units:
            return ""
        tables.append(f"`table.units.joints: {' '.join(units)}`")
        streams.append(f"`capture.joint_units: {' '.join(units)}`")
    for key in ("length_scale", "gauge_scale"):
        if rest.get(key) in LENGTH_UNITS:
            tables.append(f"`table.units.length: {LENGTH_UNITS[rest[key]][1]}`")
            streams.append(f"`capture.{key}: {rest.pop(key)}`")
    if rest == {"quaternion": "wxyz"} and not tables:
        return "For a table, `table.rotation: {form: wxyz, columns: [...]}` does the same."
    if rest or not tables or reading.inverted or reading.angles:
        return ""
    return (
        f"Or instead set {' and '.join(tables)} for a table, {' and '.join(streams)} for streams."
    )


def _of_joints(cell: Cell, fix: JointCorrection) -> Iterator[Cause]:
    own, names = cell.robot.mechanism.joints, np.array(cell.joint_names)
    sizes, places = np.abs(fix.scales), np.arange(len(names))
    units = {size: words for size, (words, _) in _JOINT_UNITS.items() if _is(sizes, size).any()}
    if units:
        yield "units", f"The joint values are in {' and '.join(units.values())}."
    geared = ~np.any([_is(sizes, size) for size in (1.0, *units)], axis=0)
    for size in np.unique(sizes[geared].round(9)):
        which = geared & _is(sizes, size)
        part = "lead" if own.slides[which].all() else "gear ratio"
        yield (
            "gain",
            (
                f"The true travel of {listing(names[which])} is {size:.5g} times what is recorded: "
                f"the {part} or the unit is wrong."
            ),
        )
    if (moved := fix.sources != places).any():
        yield "order", _of_order(names, fix.sources, moved)
    if (reversed_ := fix.scales < 0).any():
        verb = "counts" if reversed_.sum() == 1 else "count"
        yield "sign", f"The sign is reversed: {listing(names[reversed_])} {verb} the other way."
    for joint in places:
        for other in np.flatnonzero((fix.matrix[joint] != 0) & (places != fix.sources[joint])):
            share = fix.matrix[joint, other]
            factor = f"{abs(share):.4g} * " if abs(share) != 1 else ""
            term = f"{'+' if share > 0 else '-'} {factor}"
            yield (
                "coupling",
                (
                    f"{names[joint]} is coupled to {names[other]}: its true value is the recorded "
                    f"{names[joint]} {term}{names[other]}."
                ),
            )
    if _are_whole_lengths(cell, fix):
        yield "zero", "The joint values are the legs' whole lengths, and not their strokes."
        return
    for offset in np.unique(fix.offset[(fix.offset != 0) & ~(reversed_ & own.slides)]):
        which = np.flatnonzero(fix.offset == offset)
        size = shown(abs(offset * own.scale[which[0]]), own.units[which[0]])
        verb, side = "reads" if len(which) == 1 else "read", "little" if offset > 0 else "much"
        yield "zero", f"The zero is off: {listing(names[which])} {verb} {size} too {side}."


def _of_order(names: Array, sources: Array, moved: Array) -> str:
    if moved.sum() == 2:
        return f"The columns {' and '.join(names[moved])} are swapped."
    holds = listing(
        f"{names[s]} holds {n}" for n, s in zip(names[moved], sources[moved], strict=True)
    )
    [shift, *others] = np.unique((sources - np.arange(len(names))) % len(names))
    if others:
        return f"The joints' columns are in another order: {holds}."
    places = min(shift, len(names) - shift)
    return (
        f"The joints are numbered {'one place' if places == 1 else f'{places} places'} on: {holds}."
    )


def _of_instrument(fix: InstrumentCorrection) -> Iterator[Cause]:
    for scale in (each for each in (fix.length_scale, fix.gauge_scale) if each != 1):
        if scale in LENGTH_UNITS:
            yield "units", f"The measured lengths are in {LENGTH_UNITS[scale][0]}."
        elif scale in UNIT_SCALES:
            yield (
                "units",
                (
                    f"The measured lengths are {scale:.4g} times too small: they were in "
                    "metres, and should not have been converted."
                ),
            )
        else:
            yield (
                "scale",
                (
                    f"Every measured length is off by one scale factor: it is {1 / scale:.4f} "
                    "times the robot's. Check the marker's size, and that the description "
                    "is of this robot. A factor from a known length is better than this estimate."
                ),
            )
    if fix.mirror:
        yield (
            "mirror",
            (
                "The instrument's frame is left-handed: one axis is mirrored. Any axis will do "
                "in the fix, so name the one that your instrument reverses."
            ),
        )
    if fix.negate == ("qw",):
        yield "conjugate", "The rotations are inverted, but not the positions."
    elif fix.negate:
        yield "mirror", f"The sign of the measured {listing(fix.negate)} is reversed."
    if fix.quaternion != "xyzw":
        yield (
            "quaternion",
            (
                "The quaternions have their scalar first."
                if fix.quaternion == "wxyz"
                else "The quaternions had their scalar last, and were read as if it came first."
            ),
        )
    if fix.euler:
        read_as, are = map(angle_forms.name_of, fix.euler)
        yield "euler", f"The rotations were made from angles taken for {read_as} that are {are}."


def _of_camera(cell: Cell, change: CameraChange, model: Model | None) -> Iterator[Cause]:
    [camera] = [each for each in cell.cameras if each.name == change.name]
    lens, size = camera.fitted({} if model is None else model.by_name)
    if change.scale in LENGTH_UNITS:
        yield "units", f"The target's sizes are in {LENGTH_UNITS[change.scale][0]}."
    elif TARGET_SIZE in change.freed or change.scale != 1:
        yield (
            "scale",
            (
                f"The target's size is wrong: the robot's motion shows {size * change.scale:.4f} "
                "times the stated one. Printers scale a page: measure it, and correct `target`."
            ),
        )
    if INTRINSICS in change.freed and model is not None:
        sigmas = dict(zip(model.by_name, model.sigmas.tolist(), strict=True))
        values = [*zip(lens.names, lens.values, camera.lens.values, strict=True)]
        off = [
            f"{name} is {found:.5g} and not {given:.5g}"
            for name, found, given in values
            if abs(found - given) > _SURELY_OFF * sigmas[f"{camera.name}.{name}"]
        ]
        yield (
            "intrinsics",
            (
                f"The intrinsics of '{camera.name}' do not suit its images"
                f"{': ' * bool(off)}{listing(off)}. Check that they are for this lens and focus, "
                "and whether the images are rectified."
            ),
        )


def _of_rows(reading: Reading, model: Model | None) -> Iterator[Cause]:
    for row, lead in reading.rows.shifts.items():
        yield (
            "shift",
            (
                f"The rows are shifted: from row {row} (counted from 0) on, each reading "
                f"belongs to the joints of the {'next' if lead > 0 else 'previous'} row."
            ),
        )
    names = {"base": "The base or the instrument", "tool": "The tool or its target"}
    for frame, subject in names.items():
        for row in getattr(reading.rows, f"{frame}_moved_at"):
            yield (
                f"{frame}_step",
                (
                    f"{subject} moved{_size(model, frame, 'before_1')} at row {row} "
                    "(counted from 0). The rows from there on agree with one another, and the "
                    f"{frame} of the earlier rows is out of date."
                ),
            )
        if frame in reading.rows.drift:
            yield (
                f"{frame}_drift",
                (
                    f"{subject} drifts steadily{_size(model, frame, 'drift')} from the first "
                    "row to the last. Look for warm-up or a loose mount."
                ),
            )


def _size(model: Model | None, frame: str, move: str) -> str:
    """Of a move, at the tool."""
    values = {} if model is None else model.by_name
    if model is None or f"{frame}_{move}.x" not in values or f"{frame}_before_2.x" in values:
        return ""
    shift, turn = np.reshape(
        [v for n, v in values.items() if n.startswith(f"{frame}_{move}.")], (2, 3)
    )
    if frame == "base":
        shift = shift + _turned(turn, model.world_from_base[:3, 3])
    angle = float(np.linalg.norm(turn))
    turned = f" and {shown(angle, 'rad')}" if angle > 2e-3 else ""
    return f" by about {shown(float(np.linalg.norm(shift)), 'm')}{turned}"


def _turned(turn: Array, point: Array) -> Array:
    return angle_forms.to_matrices(angle_forms.ROTATION_VECTOR, turn) @ point - point


def _are_whole_lengths(cell: Cell, fix: JointCorrection) -> bool:
    lengths = leg_lengths(cell.robot.mechanism)
    return bool(lengths.any() and np.allclose(fix.offset, -lengths))


def _is(sizes: Array, size: float) -> Array:
    return np.isclose(sizes, size, rtol=1e-6, atol=0)
