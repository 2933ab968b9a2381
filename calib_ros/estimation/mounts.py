"""Where an instrument that is part of the robot's cell stands in its URDF.

If its frame is a link there, the joint that mounts it is corrected, so that the whole camera moves
and its optical frame keeps its one parent. A camera that the URDF lacks is added as a new link.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError, listing, suggest
from calib_ros.basics.parameters import nominal_values
from calib_ros.basics.units import shown
from calib_ros.estimation.cell import Cell
from calib_ros.geometry import rotations, transforms
from calib_ros.robot.robot import BASE, TOOL
from calib_ros.sensing.tracked import Tracked
from calib_ros.urdf.rewrite import with_fixed_link, with_origins
from calib_ros.urdf.tree import Joint, Tree

_FAR, _TURNED = 0.1, np.radians(30)  # from its place in the URDF
_OTHER_AXES = np.radians(70)


@dataclass(frozen=True, eq=False)
class Mount:
    instrument: Tracked
    carrier: str  # the tip link if it is on the robot, or else the base link
    frame: str  # its own, if known
    tree: Tree
    joint: Joint | None = None  # the one to correct, if the URDF has that frame

    @property
    def link(self) -> str:
        """That of the calibrated URDF which is its frame."""
        return self.frame if self.joint else f"calibrated_{self.instrument.name}"

    def offset(self, frame: str, link: str) -> Array:
        found = self.tree.rigid_offset(frame, link)
        assert found is not None  # `mounts` has checked that they are one body
        return found

    def pose(self, cell: Cell, robot_values: Array, values: Mapping[str, float]) -> Array:
        """(4, 4): the instrument in its carrier."""
        before, after = self.instrument.as_seen(values)
        if self.instrument.from_tool:
            return cell.robot.tip_from_tool(robot_values) @ after
        return transforms.inverse(before @ cell.robot.world_from_base(robot_values))


@dataclass(frozen=True, eq=False)
class Placed:
    world_from_base: Array
    tip_from_tool: Array
    origins: Mapping[str, Array] = field(default_factory=dict)  # by joint
    added: Mapping[str, tuple[str, Array]] = field(default_factory=dict)  # by link, on its parent

    def in_urdf(self, text: str) -> str:
        text = with_origins(text, self.origins) if self.origins else text
        for link, (parent, origin) in self.added.items():
            text = with_fixed_link(text, parent, link, origin)
        return text


def mounts(cell: Cell) -> list[Mount]:
    """Those of its cameras, and of other instruments that name a `frame`."""
    own = [
        m for m in cell.measurements if isinstance(m, Tracked) and (m.frame or m in cell.cameras)
    ]
    if not own:
        return []
    mechanism = cell.robot.mechanism
    tree, found = Tree.from_text(mechanism.urdf(nominal_values(mechanism.parameters))), []
    for instrument in own:
        carrier = mechanism.tip_link if instrument.from_tool else mechanism.base_link
        frame = instrument.frame or (carrier if "optical" in carrier else "")
        # On TF, a link's name may have a prefix.
        frame = next(
            (link for link in tree.links if re.fullmatch(rf"(.*/)?{re.escape(link)}", frame)), frame
        )
        found.append(
            Mount(
                instrument,
                carrier,
                frame,
                tree,
                _mounting_joint(tree, carrier, frame, instrument.mount),
            )
        )
    return found


def with_frames_of_urdf(cell: Cell) -> tuple[Array, set[str]]:
    """The robot's nominal values, with a base or tool that the URDF gives by an instrument's
    place; and which of the two are known, from there or from the cell file."""
    robot, known = cell.robot, {key for key in ("base", "tool") if key in cell.document}
    values = nominal_values(robot.parameters)
    for mount in (each for each in mounts(cell) if each.joint is not None):
        instrument = mount.instrument
        if instrument.from_tool and instrument.sees_orientation and "tool" not in known:
            values[TOOL] = robot.tool.values(mount.offset(mount.carrier, mount.frame))
            known.add("tool")
        elif not instrument.from_tool and instrument.sees_world and "base" not in known:
            values[BASE] = robot.base.values(mount.offset(mount.frame, mount.carrier))
            known.add("base")
    return values, known


def require_mounts(cell: Cell) -> None:
    for each in mounts(cell):
        if each.joint is None and each.instrument not in cell.cameras:
            raise CellError(
                f"`frame` is '{each.frame}', which no fixed joint of the URDF holds to "
                f"'{each.carrier}'. {suggest(each.frame, each.tree.links)}"
            )


def placed(cell: Cell, robot_values: Array, values: Mapping[str, float] | None) -> Placed:
    """Without fitted `values`, no instrument is placed."""
    base, tool = cell.robot.world_from_base(robot_values), cell.robot.tip_from_tool(robot_values)
    origins, added = {}, {}
    for mount in mounts(cell) if values is not None else ():
        pose, joint = mount.pose(cell, robot_values, values or {}), mount.joint
        if joint is None or joint.name in origins:
            added[f"calibrated_{mount.instrument.name}"] = mount.carrier, pose
            continue
        above = mount.offset(joint.parent, mount.carrier)
        origins[joint.name] = above @ pose @ mount.offset(mount.frame, joint.child)
        if joint in mount.tree.from_root(mount.carrier):
            move = transforms.inverse(above) @ origins[joint.name]
            move = move @ mount.offset(joint.child, mount.carrier)
            if mount.instrument.from_tool:
                tool = transforms.inverse(move) @ tool
            else:
                base = base @ move
    return Placed(base, tool, origins, added)


def doubts_of_mounts(
    cell: Cell, robot_values: Array, values: Mapping[str, float]
) -> Iterator[tuple[bool, str]]:
    """Each with whether it forbids the result."""
    for mount in (each for each in mounts(cell) if each.joint is not None):
        drawn, fitted = (
            mount.offset(mount.carrier, mount.frame),
            mount.pose(cell, robot_values, values),
        )
        distance = float(np.linalg.norm((fitted - drawn)[:3, 3]))
        turn = rotations.to_rotation_vector(fitted[:3, :3] @ drawn[:3, :3].T)
        if (angle := float(np.linalg.norm(turn))) > _TURNED or distance > _FAR:
            yield (
                angle > _OTHER_AXES and "optical" not in mount.frame,
                f"'{mount.frame}' is {shown(distance, 'm')} and {shown(angle, 'rad')} from its "
                "place in the URDF. Check that `frame` names the frame of the readings: for a "
                "camera, the optical one, with z forward.",
            )


def _mounting_joint(tree: Tree, carrier: str, frame: str, wanted: str) -> Joint | None:
    """The `wanted` one, or else the highest whose links are named like the frame."""
    joints: list[Joint] = []
    if frame in tree.links and tree.rigid_offset(carrier, frame) is not None:
        moving = [each for each in tree.joints.values() if each.type != "fixed"]
        bearing = {joint.name for each in moving for joint in tree.from_root(each.child)}
        joints = [joint for joint in reversed(tree.from_root(frame)) if joint.name not in bearing]
    if wanted:
        if wanted not in (names := [joint.name for joint in joints]):
            raise CellError(
                f"`mount` is '{wanted}', but the fixed joints that can move the `frame` are: "
                f"{listing(names) or 'none'}."
            )
        return tree.joints[wanted]
    count = 1
    while count < len(joints) and _stem(joints[count].child) == _stem(frame):
        count += 1
    return joints[count - 1] if joints else None


def _stem(link: str) -> str:
    """All that stands before the usual names of a camera's parts."""
    parts = "link|frame|optical|color|rgb|depth|infra|ir|left|right|bottom|center|base|camera"
    return re.split(rf"_(?:{parts})\d*(?:_|$)", link)[0]
