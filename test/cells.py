"""Cells for the tests, and their errors against simulated truth."""

from pathlib import Path

import numpy as np

from calib_ros import cell_from_dict, load_cell

ROOT = Path(__file__).resolve().parent.parent
CELLS = ROOT / "config" / "cells"
FIXTURES = ROOT / "test" / "fixtures"

AWKWARD = {
    "type": "urdf",
    "file": str(FIXTURES / "awkward.urdf"),
    "base": "base_link",
    "tip": "flange",
}


def document(name, *, measurements=None, joint_terms=None, **keys):
    """A shipped cell's content, or that of the awkward arm, with some keys replaced."""
    if name == "awkward":
        content = {"version": 1, "mechanism": dict(AWKWARD), "measurements": [{"type": "pose"}]}
    elif name == "redundant":  # a five-bar linkage with a third motor
        content = document("five_bar")
        content["mechanism"]["joints"] = ["left_motor", "right_motor", "left_elbow"]
    else:
        content = dict(load_cell(CELLS / f"{name}.yaml").document)
    if "file" in content["mechanism"]:
        content["mechanism"]["file"] = str(CELLS / content["mechanism"]["file"])
    if isinstance(measurements, str):
        measurements = [{"type": measurements}]
    if measurements is not None:
        content["measurements"] = measurements
    if joint_terms is not None:
        content["mechanism"]["joint_terms"] = joint_terms
    return {**content, **keys}


def cell(name, **changes):
    return cell_from_dict(document(name, **changes))


def two_branches(base="holder", tip="flange", **changes):
    mechanism = {"type": "urdf", "file": str(FIXTURES / "two_arms.urdf"), "base": base, "tip": tip}
    return cell("awkward", mechanism=mechanism, **changes)


def rms(vectors):
    """Of the lengths of (N, k) vectors."""
    return float(np.sqrt(np.mean(np.sum(np.square(vectors), axis=-1))))


def true_error(model, simulated, count=200):
    """The RMS distance between predicted and true tool positions, at new poses."""
    joints = simulated.random_joints(count)
    return rms((model.poses(joints) - simulated.truth.poses(joints))[:, :3, 3])
