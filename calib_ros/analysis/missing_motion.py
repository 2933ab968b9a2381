"""What the samples lack, in words, measured against what the robot could do."""

from collections.abc import Iterator

import numpy as np

from calib_ros.analysis.uncertainty import WORKSPACE_POSES, thinned
from calib_ros.basics.errors import listing
from calib_ros.basics.samples import Samples
from calib_ros.estimation.model import Model
from calib_ros.estimation.problem import Problem
from calib_ros.geometry import point_sets, transforms

_LITTLE = 0.1  # of the workspace's spread
_SHAPES = ("at one point", "on one line", "in one plane")


def missing_motion(model: Model, samples: Samples) -> str:
    """One or more sentences, each naming a lack and the motion that fixes it."""
    found = [lacks(model, samples), *_other_lacks(model, samples)]
    spread = "Spread the poses over more of the workspace: see `calib-ros plan`."
    return " ".join(found).strip() or spread


def lacks(model: Model, samples: Samples) -> str:
    """Those of the poses themselves, if they have any."""
    return " ".join(_lacks(model, samples))


def _lacks(model: Model, samples: Samples) -> Iterator[str]:
    workspace = model.workspace(WORKSPACE_POSES, near=samples)
    names = np.array(model.cell.joint_names)
    still = np.ptp(samples.joints, axis=0) < _LITTLE / 5 * np.ptp(workspace.joints, axis=0)
    if still.any():
        yield f"These joints hardly move: {listing(names[still])}. Move every joint."

    poses, possible = model.poses(thinned(samples, 1000)), model.poses(workspace)
    swings, could_swing = transforms.swings(poses), transforms.swings(possible)
    if swings[0] < _LITTLE * could_swing[0]:
        yield "All poses have one orientation: tilt the tool, about two axes."
    elif swings[2] < _LITTLE * could_swing[2] and could_swing[2] > 0.02:
        yield "The tool turns about one axis only: tilt it about another."

    room = point_sets.extents(possible[:, :3, 3])
    flat = (point_sets.extents(poses[:, :3, 3]) < _LITTLE / 2 * room) & (room > 0.02 * room[0])
    if flat.any():
        yield f"All positions lie {_SHAPES[int(np.argmax(flat))]}: move the tool off it."


def _other_lacks(model: Model, samples: Samples) -> Iterator[str]:
    names = np.array(model.cell.joint_names)
    if (
        model.cell.robot.has_backlash
        and (one_way := np.ptp(samples.directions(), axis=0) == 0).any()
    ):
        yield (
            f"These joints are not approached from both sides: {listing(names[one_way])}. Mix "
            "the directions."
        )
    if Problem(model.cell, samples).lacks_length:
        yield "Nothing measures the robot's size: add a known distance."
