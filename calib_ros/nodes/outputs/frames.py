"""A calibration's frames on TF, which must stay a tree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import TransformStamped

from calib_ros.analysis.calibration import Calibration
from calib_ros.basics.errors import CellError
from calib_ros.estimation.model import Model
from calib_ros.estimation.mounts import mounts
from calib_ros.geometry import transforms
from calib_ros.nodes.support.messages import transform_message
from calib_ros.sensing.tracked import Tracked
from calib_ros.urdf.tree import Tree

_FALLBACK_WORLD = "tracker"


@dataclass(frozen=True)
class Frames:
    base: TransformStamped  # the base link in the world
    tool: TransformStamped
    static: list[TransformStamped]  # what goes on /tf_static
    notes: list[str]
    clash: str  # why they cannot be published, if so
    shared: str  # the tracker's frame, if it is a child: another robot may want it as one too
    # Optical frames that the URDF lacks. Their drivers may have given them parents.
    optical: list[TransformStamped]


def frames_of(
    calibration: Calibration, model: Model, world_frame: str, tool_frame: str, prefix: str = ""
) -> Frames:
    """Those of its `model`, or of its rigid one. An empty `world_frame` stands for the frame that
    the samples were measured in."""
    mechanism, tree = model.cell.robot.mechanism, Tree.from_text(model.urdf())
    base_link, tool_frame, notes = prefix + mechanism.base_link, prefix + tool_frame, []
    links = [prefix + link for link in tree.links]
    rows = [r for each, r in model.cell.rows_by_measurement(calibration.samples) if each.sees_world]
    newest_first = calibration.samples.label("frame_id")[
        np.sort(np.concatenate([[], *rows])).astype(int)
    ][::-1]
    measured_in = next((str(frame).lstrip("/") for frame in newest_first if frame), "")
    trackers = [
        each for each in model.cell.measurements if isinstance(each, Tracked) and each.sees_world
    ]
    if any(each.reference is not None for each in trackers):
        measured_in = "reference"
    elif trackers and all(each.from_tool for each in trackers):
        measured_in = "target"  # the poses name the camera's frame, which moves
    own = mounts(model.cell)
    fixed = [each for each in own if each.instrument.sees_world and not each.instrument.from_tool]
    world = world_frame or measured_in or _FALLBACK_WORLD
    if is_in_urdf := bool(fixed and not world_frame):
        world = prefix + fixed[0].link
    elif not world_frame and world in links:
        notes.append(
            f"The tracker's poses name the frame '{world}', which is a link of the URDF. On TF "
            f"the tracker's frame is '{_FALLBACK_WORLD}'; the parameter `world_frame` renames it."
        )
        world = _FALLBACK_WORLD
    base = transform_message(world, base_link, model.world_from_base)
    tool = transform_message(prefix + mechanism.tip_link, tool_frame, model.tip_from_tool)
    link, above = base, tree.from_root(mechanism.base_link)
    offset = tree.rigid_offset(mechanism.base_link, above[0].parent) if above else None
    if prefix and offset is not None:
        # With a prefix the URDF's root is this robot's own, so it can hang from the tracker.
        link = transform_message(world, prefix + above[0].parent, model.world_from_base @ offset)
    elif above:
        link = transform_message(base_link, world, transforms.inverse(model.world_from_base))
    # Where nothing measures the world, a frame for it would claim what is not known.
    static = [link, tool] if model.cell.sees_world and not is_in_urdf else [tool]
    if not model.cell.sees_world and "base" not in model.cell.document:
        base.header.frame_id = base_link
    optical = []
    for mount in (each for each in own if each.joint is None):
        pose = mount.pose(model.cell, model.robot_values, model.by_name)
        static.append(transform_message(prefix + mount.carrier, prefix + mount.link, pose))
        if mount.frame and mount.frame not in (*tree.links, world):
            optical.append(transform_message(prefix + mount.carrier, mount.frame, pose))
    clash, named = "", [("world_frame", world, ""), ("tool_frame", tool_frame, world)]
    for parameter, frame, other in named[is_in_urdf:]:
        if not frame or frame in (*links, prefix, other):
            clash = (
                f"The frame '{frame}' is empty or already in use, as a link of the URDF or as the "
                f"tracker's frame, and TF must stay a tree. Set `{parameter}` to a new name."
            )
    shared = world if link.child_frame_id == world and not is_in_urdf else ""
    return Frames(base, tool, static, notes, clash, shared, optical)


def require_publishable(frames: Frames) -> None:
    if frames.clash:
        raise CellError(frames.clash)
