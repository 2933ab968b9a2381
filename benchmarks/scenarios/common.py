"""What the scenarios share."""

from pathlib import Path

import numpy as np

from calib_ros import Model, cell_from_dict, load_cell
from calib_ros.geometry import point_sets, transforms

CELLS = Path(__file__).resolve().parents[2] / "config" / "cells"


def shipped(name, *, mechanism=None, **keys):
    """A cell of config/cells, with some keys replaced."""
    document = load_cell(CELLS / f"{name}.yaml").document
    changed = {**document, "mechanism": {**document["mechanism"], **(mechanism or {})}, **keys}
    return cell_from_dict(changed, folder=CELLS)


def robot(cell, values=None, *, errors=None, base=None, tool=None):
    """A true robot: parameters by name, as values or as errors, and (4, 4) base and tool."""
    drawn = Model.exact(cell).by_name
    drawn |= {name: drawn[name] + error for name, error in (errors or {}).items()} | (values or {})
    numbers = np.array(list(drawn.values()))
    if base is not None:
        numbers[:6] = cell.robot.base.values(base)
    if tool is not None:
        numbers[6:12] = cell.robot.tool.values(tool)
    return Model.exact(cell, numbers)


def legs_for(model, world_from_tool):
    """A Stewart platform's joint values at (N, 4, 4) tool poses."""
    mechanism, geometry = model.cell.robot.mechanism, model.values[model.cell.robot.geometry]
    return mechanism.joints_for(geometry, world_from_tool @ transforms.inverse(model.tip_from_tool))


def points(model, joints):
    return model.poses(joints)[:, :3, 3]


def rms(vectors):
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def aligned_error(predicted, true):
    """The RMS distance of (N, 3) points after the best rigid alignment."""
    return rms(transforms.apply(point_sets.register(predicted, true[None])[0], predicted) - true)


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
