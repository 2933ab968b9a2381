"""Intrinsics, or a target's size, that are held at wrong values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib_ros.basics.arrays import Array, rms
from calib_ros.basics.parameters import GEOMETRY_FAMILIES, TYPICAL_TOLERANCES, nominal_values
from calib_ros.basics.samples import Samples
from calib_ros.diagnosis.linear_view import LinearView
from calib_ros.diagnosis.reading import CameraChange, Reading
from calib_ros.diagnosis.severity import Severity
from calib_ros.diagnosis.subsets import some_rows
from calib_ros.diagnosis.trial import Trial, trial
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.model import Model
from calib_ros.geometry import point_sets, transforms
from calib_ros.measurements.camera import Camera
from calib_ros.sensing.camera_parameters import INTRINSICS, TARGET_SIZE

_MOST_PIXELS = 30.0  # RMS
_WORTH_A_FIT = 0.0  # the logarithm of the odds, by the linear test
_STRAINED = 1.5  # typical tolerances: the geometry may have taken the mistake up
_SURELY_OFF = 3.0  # sigmas
_MATTERS = 3.0  # stated errors by which the predictions move
_LEAKS = 0.5  # of the true correction of the geometry


def suspects(fit: Fit, samples: Samples, view: LinearView) -> Iterator[Trial]:
    cell = fit.model.cell
    is_strained = any(
        fit.tolerances.get(name, 0.0) > _STRAINED * TYPICAL_TOLERANCES[name]
        for name in GEOMETRY_FAMILIES
    )
    for camera in cell.cameras:
        held = [INTRINSICS] * (not camera.identified >= set(camera.lens.names))
        held += [TARGET_SIZE] * (TARGET_SIZE not in camera.identified)
        for freed in dict.fromkeys([*((each,) for each in held), tuple(held)] if held else ()):
            reading = Reading(camera=CameraChange(camera.name, freed), cost=0.3 * len(freed))
            is_likely = is_strained or _odds(view, camera, freed) > _WORTH_A_FIT
            found = trial(cell, samples, reading, fit.model) if is_likely else None
            # A lens can bend towards any error, but is its cause only if little then remains.
            if found is not None and found.fit.history[f"{camera.name}.image"][-1] < _MOST_PIXELS:
                yield found


def has_other_size(found: Trial) -> bool:
    """An arm's few long links are a poor ruler, so even a clear error of size has modest odds."""
    change, model = found.reading.camera, found.fit.model
    if change is None or change.freed != (TARGET_SIZE,):
        return False
    index = list(model.by_name).index(f"{change.name}.{TARGET_SIZE}")
    return bool(abs(model.values[index] - 1) > _SURELY_OFF * model.sigmas[index])


def severity(fit: Fit, other: Trial, samples: Samples) -> Severity:
    few = some_rows(samples, 100)
    held = fit.model.predict(few)
    moves = transforms.difference(held.world_from_tool, other.fit.model.poses(few))
    effect = rms(moves[:, :3]), rms(moves[:, 3:])
    ours, theirs = (_shape(each.model, each.model.robot_values, few) for each in (fit, other.fit))
    nominal = _shape(fit.model, nominal_values(fit.model.cell.robot.parameters), few)
    leaks = _apart(ours, theirs) > _LEAKS * _apart(nominal, theirs) + 1e-9
    return Severity(True, leaks or 3**0.5 * effect[0] > _MATTERS * rms(held.sigma_position), effect)


def _odds(view: LinearView, camera: Camera, freed: tuple[str, ...]) -> float:
    names = [*freed, *(camera.lens.names if INTRINSICS in freed else ())]
    own = [replace(p, free=not p.free) for p in view.problem.parameters]
    places = [
        i for i, p in enumerate(own) if p.free and p.name in [f"{camera.name}.{n}" for n in names]
    ]
    slopes = view.slopes[:, places] * [own[index].sigma for index in places]
    absorbed, pulls = slopes.T @ view.absorbed, view.residuals @ slopes
    information = np.eye(len(places)) + slopes.T @ slopes - absorbed @ absorbed.T
    return (
        float(pulls @ np.linalg.solve(information, pulls) - np.linalg.slogdet(information)[1]) / 2
    )


def _shape(model: Model, values: Array, samples: Samples) -> Array:
    """(N, 3): the model's tool point on a robot with these values, in its base."""
    robot = model.cell.robot
    return (robot.tip_poses(values, samples) @ robot.tool.nominal)[:, :3, 3]


def _apart(points: Array, others: Array) -> float:
    move = np.nan_to_num(point_sets.register(points, others[None])[0])
    return rms((transforms.apply(move, points) if move[3, 3] else points) - others)
