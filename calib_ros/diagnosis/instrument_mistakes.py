"""The mistakes that people make with an instrument, each as the reading that fixes it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from calib_ros.basics.samples import Samples
from calib_ros.corrections import InstrumentCorrection
from calib_ros.corrections.instrument import QUATERNION_ORDERS
from calib_ros.diagnosis.joint_mistakes import DEGREE
from calib_ros.diagnosis.reading import (
    CameraChange,
    Reading,
    TableAngles,
    angles_of,
    rotation_layout,
)
from calib_ros.estimation.cell import Cell
from calib_ros.geometry import angle_forms
from calib_ros.measurements import Measurement
from calib_ros.measurements.camera import Camera
from calib_ros.sensing.camera_parameters import TARGET_SIZE

# Metres per unit, with the unit's names in words and in a table's layout.
LENGTH_UNITS = {
    1e-3: ("millimetres", "mm"),
    1e-2: ("centimetres", "cm"),
    0.0254: ("inches", "inch"),
    1e-6: ("micrometres", "um"),
}
# The last are those of lengths in metres that were converted all the same.
UNIT_SCALES = (*LENGTH_UNITS, 1e3, 1e2, 1 / 0.0254)
ROUGH_SCALE_COST = 1.4  # of a reading whose scale is that of no unit
_NEAR_A_UNIT = 0.08
# What a driver or a script most often takes three angles for.
_READ_AS = ("xyz", "XYZ", "ZYX", angle_forms.ROTATION_VECTOR)


def rescaled(measurement: Measurement, scale: float) -> Reading:
    if isinstance(measurement, Camera):
        freed = () if scale in UNIT_SCALES else (TARGET_SIZE,)
        return Reading(camera=CameraChange(measurement.name, freed, scale), cost=0.5 + len(freed))
    key = "length_scale" if is_tracked(measurement) else "gauge_scale"
    correction = InstrumentCorrection(**{key: scale})  # type: ignore[arg-type]
    return Reading(instrument=correction, cost=0.5 if scale in UNIT_SCALES else ROUGH_SCALE_COST)


def unit_near(scale: float) -> float | None:
    return next((unit for unit in UNIT_SCALES if abs(scale / unit - 1) < _NEAR_A_UNIT), None)


def is_tracked(measurement: Measurement) -> bool:
    return any(source.is_tracked for source in measurement.sources)


def mirrors(measurement: Measurement) -> Iterator[Reading]:
    if not is_tracked(measurement):
        gauges = [source.columns for source in measurement.sources if source.kind == "gauge"]
        for columns in gauges:
            for negated in dict.fromkeys([columns, *((name,) for name in columns)]):
                yield Reading(instrument=InstrumentCorrection(negate=negated), cost=1.0)
        return
    yield Reading(instrument=InstrumentCorrection(mirror="z"), cost=1.0)
    if "qw" in measurement.columns:
        # One axis was negated by hand, and the quaternion was left.
        for axis in "xyz":
            yield Reading(instrument=InstrumentCorrection(negate=(axis,)), cost=1.3)


def quaternion_mistakes(cell: Cell) -> Iterator[Reading]:
    if not cell.corrections.instrument.turns:
        for order in QUATERNION_ORDERS[1:]:
            yield Reading(instrument=InstrumentCorrection(quaternion=order), cost=1.0)
        yield Reading(instrument=InstrumentCorrection(negate=("qw",)), cost=1.2)


def euler_mistakes(cell: Cell) -> Iterator[Reading]:
    """For quaternions that were made from three angles before they were recorded."""
    for read_as in _READ_AS if not cell.corrections.instrument.turns else ():
        for form in angle_forms.RECOVERABLE:
            if form != read_as:
                cost = 1.3 if form in _READ_AS else 1.6
                yield Reading(instrument=InstrumentCorrection(euler=(read_as, form)), cost=cost)


def table_angle_mistakes(cell: Cell, samples: Samples, key: str) -> Iterator[Reading]:
    if key not in angles_of(cell, samples):
        return
    present = angle_forms.form_named(rotation_layout(cell, key)["form"])
    is_converted = "angle" in ((cell.document.get("table") or {}).get("units") or {})
    factors = [1.0, 1 / DEGREE if is_converted else DEGREE]
    for factor in factors[: 1 + bool(np.nanmax(np.abs(angles_of(cell, samples)[key])) < 7)]:
        for form in angle_forms.FORMS:
            if cost := (form != present) * (1.0 if form in _READ_AS else 1.2) + (factor != 1) / 2:
                yield Reading(angles=TableAngles(key, form, factor), cost=cost)
