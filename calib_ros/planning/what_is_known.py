"""What a plan starts from: the drawing and its tolerances, or a fit to the samples so far."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import SampleError
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import fit
from calib_ros.estimation.model import Model
from calib_ros.samples import Samples

_USUAL_NOISE = {"m": 5e-5, "rad": 2e-4}
_MARKER_RADIUS = 0.05
_WIDEST = 0.1  # a sigma that is as good as none, and keeps the arithmetic well scaled


@dataclass(frozen=True, eq=False)
class Knowledge:
    model: Model
    covariance_root: Array  # (the robot's parameters, any)
    noise: tuple[float, ...]  # of a position, and of a rotation if that is seen
    notes: tuple[str, ...]

    def whitened(self, slopes: Array) -> Array:
        """(N, 6, F) Jacobians of the tool's pose, as those of a sample in noise sigmas."""
        sigmas = np.repeat(self.noise, 3)
        return slopes[:, : len(sigmas)] / sigmas[:, None]


def knowledge(cell: Cell, samples: Samples | None) -> Knowledge:
    model, levels, notes = Model.exact(cell), {}, []
    covariance = np.diag([(p.sigma * p.free) ** 2 for p in model.parameters])
    if samples is not None and len(samples):
        try:
            result = fit(cell, cell.prepared(samples))
        except SampleError as error:
            notes.append(f"The samples so far are not counted. {error}")
        else:
            model, levels, count = result.model, dict(result.noise), len(cell.robot.parameters)
            covariance = model.covariance[:count, :count]

    measurement = next(
        (each for each in cell.measurements if each.sees_world), cell.measurements[0]
    )
    channels = [measurement.channel(quantity, 3) for quantity in measurement.quantities]
    by_unit = {
        c.unit: levels.get(c.name) or c.stated_noise or _USUAL_NOISE[c.unit]
        for c in reversed(channels)
    }
    noise = [by_unit["m"]]
    if measurement.sees_orientation:
        noise.append(by_unit.get("rad", by_unit["m"] / _MARKER_RADIUS))
    if not measurement.sees_world:
        notes.append(
            "The plan takes the tool's position as measured. Contacts tell less, and their poses "
            "depend on the artefacts: use it as a guide to postures only."
        )
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > 1e-24
    root = directions[:, kept] * np.minimum(np.sqrt(variances[kept]), _WIDEST)
    return Knowledge(model, root, tuple(noise), tuple(notes))
