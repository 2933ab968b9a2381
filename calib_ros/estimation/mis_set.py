"""Samples in the wrong units or order: recognised, and named with the setting that mends it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib_ros.arrays import Array, median
from calib_ros.errors import CalibError, SampleError, UnreachableError
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.start import start_frames, with_artefacts
from calib_ros.samples import POSITION_COLUMNS, QUATERNION_COLUMNS, Samples

_SUSPECT = 0.05  # residuals over the tool's motion, or in radians
_CONVINCING = 0.2  # of the misfit as the samples are
_MOST_TRIED = 200  # samples


def checked_start(problem: Problem) -> Array:
    """`start_frames`, unless another reading of the samples fits the drawing far better."""
    try:
        values = start_frames(problem)
        misfit = _misfit(problem, values)
    except UnreachableError:
        _refuse_if_mis_set(problem, np.inf)
        raise
    if misfit > _SUSPECT:
        _refuse_if_mis_set(problem, misfit)
    return values


def _refuse_if_mis_set(problem: Problem, misfit: float) -> None:
    samples = problem.samples
    if problem.cell.sees_world and (samples.label("group") == "").all():
        samples = samples[:: -(-len(samples) // _MOST_TRIED)]
    best, complaints = min(_CONVINCING * misfit, _SUSPECT), []
    for joint_complaint, joints in _joint_readings(problem, samples):
        for complaint, other in _measured_readings(replace(samples, joints=joints)):
            try:
                trial = Problem(problem.cell, other)
                found = _misfit(trial, start_frames(trial))
            except CalibError:
                continue
            if found < 0.7 * best and (joint_complaint or complaint):
                best, complaints = found, [joint_complaint, complaint]
    if complaints:
        raise SampleError(" ".join(complaints).strip())


def _misfit(problem: Problem, robot_values: Array) -> float:
    """The typical residual of the drawn robot: lengths as a share of its motion, and angles."""
    motion = np.linalg.norm(
        np.std(problem.cell.robot.tip_poses(robot_values, problem.samples)[:, :3, 3], axis=0)
    )
    residuals = problem.residuals(with_artefacts(problem, robot_values))
    return max(
        median(np.linalg.norm(each, axis=1)) / (motion + 1e-9 if channel.unit == "m" else 1.0)
        for channel, each in zip(problem.channels, residuals, strict=True)
    )


def _joint_readings(problem: Problem, samples: Samples) -> Iterator[tuple[str, Array]]:
    slides = problem.cell.robot.mechanism.joints.slides
    yield "", samples.joints
    options = {"deg": np.where(slides, 1, np.pi / 180), "mm": np.where(slides, 1e-3, 1)}
    options = {unit: factors for unit, factors in options.items() if (factors != 1).any()}
    if len(options) == 2:
        options["deg mm"] = options["deg"] * options["mm"]
    for unit, factors in options.items():
        words = unit.replace("deg", "degrees").replace(" ", " and ").replace("mm", "millimetres")
        complaint = (
            f"The joint values seem to be in {words}. For a table, set "
            f"`table.units.joints: {unit}` "
            f"in the cell file; for streams, `joint_units: {unit}`."
        )
        yield complaint, samples.joints * factors


def _measured_readings(samples: Samples) -> Iterator[tuple[str, Samples]]:
    yield "", samples
    lengths = [
        name
        for name in samples.columns
        if name.rpartition(".")[2] in POSITION_COLUMNS
        or name.startswith(("table_", "indicator_", "reading"))
    ]
    for unit, words, size in (
        ("mm", "millimetres", 1e-3),
        ("cm", "centimetres", 1e-2),
        ("inch", "inches", 0.0254),
    ):
        if lengths:
            complaint = (
                f"The measured lengths seem to be in {words}. For a table, set "
                f"`table.units.length: {unit}` in the cell file; for streams, "
                f"`length_scale: {size}`."
            )
            yield complaint, samples.with_columns({n: size * samples.columns[n] for n in lengths})
    if all(name in samples.columns for name in QUATERNION_COLUMNS):
        shifted = [samples.columns[name] for name in np.roll(QUATERNION_COLUMNS, -1)]
        complaint = (
            "The quaternions seem to have their scalar first. For a table, set "
            "`table.rotation: {form: wxyz, columns: [...]}` in the cell file."
        )
        yield complaint, samples.with_columns(dict(zip(QUATERNION_COLUMNS, shifted, strict=True)))
