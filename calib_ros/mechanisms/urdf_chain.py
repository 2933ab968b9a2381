"""A serial chain between two links of a URDF."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import UrdfError
from calib_ros.geometry import transforms
from calib_ros.mechanisms.axis import Axis
from calib_ros.mechanisms.joints import Joints
from calib_ros.mechanisms.mechanism import COMMON_KEYS, Kinematics, Mechanism
from calib_ros.mechanisms.placement import Placement
from calib_ros.parameters import nominal_values
from calib_ros.settings import Section
from calib_ros.urdf.rewrite import with_origins
from calib_ros.urdf.tree import Joint, Mimic, Tree


@dataclass(frozen=True, eq=False)
class _MovingJoint:
    name: str
    fixed_before: Array  # (4, 4): the fixed joints since the last moving one
    origin: Placement
    axis: Axis
    driver: Mimic


class UrdfChain(Mechanism):
    """Each moving joint's origin has six parameters.

    Fixed joints have none: the next moving joint, or the tool, takes up their errors.
    """

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS, "file", "xacro_args")
        self._text = settings.urdf()
        self.base_link = base_link = settings.text("base")
        self.tip_link = tip_link = settings.text("tip")
        tree = Tree.from_text(self._text)
        to_base, to_tip = tree.path(base_link, tip_link)
        fixed = np.eye(4)
        for joint in to_base:
            if joint.type != "fixed":
                raise UrdfError(
                    f"The way from '{base_link}' to '{tip_link}' runs backwards through the joint "
                    f"'{joint.name}'. Choose a `base` nearer to the URDF's root than `tip`."
                )
            fixed = transforms.inverse(joint.origin) @ fixed
        self._chain: list[_MovingJoint] = []
        for joint in to_tip:
            if joint.type == "fixed":
                fixed = fixed @ joint.origin
                continue
            origin = Placement(f"{joint.name}.origin", joint.origin)
            self._chain.append(
                _MovingJoint(joint.name, fixed, origin, _axis(joint), tree.driver(joint))
            )
            fixed = np.eye(4)
        if not self._chain:
            raise UrdfError(
                f"No joint moves between '{base_link}' and '{tip_link}'. Choose another `tip`."
            )
        self._fixed_after = fixed
        self.joints = sensed_joints(tree, [joint.driver.joint for joint in self._chain])
        self.parameters = tuple(p for joint in self._chain for p in joint.origin.parameters())

    def poses(self, values: Array, joints: Array) -> Array:
        *_, (_, base_from_last) = self._frames(values, joints)
        return transforms.times(base_from_last, self._fixed_after)

    def kinematics(self, values: Array, joints: Array) -> Kinematics:
        d_parameters = np.empty((len(joints), 6, len(values)))
        d_joints = np.zeros((len(joints), 6, len(self.joints.names)))
        frames = list(self._frames(values, joints))
        for index, (joint, (base_from_origin, _)) in enumerate(
            zip(self._chain, frames, strict=True)
        ):
            own = slice(6 * index, 6 * index + 6)
            local = np.column_stack([joint.origin.twists(values[own]), joint.axis.twist])
            twists = transforms.times(transforms.adjoint(base_from_origin), local)
            d_parameters[:, :, own] = twists[:, :, :6]
            column = self.joints.names.index(joint.driver.joint)
            d_joints[:, :, column] += joint.driver.multiplier * twists[:, :, 6]
        base_from_tip = transforms.times(frames[-1][1], self._fixed_after)
        return Kinematics(base_from_tip, d_parameters, d_joints)

    def urdf(self, values: Array) -> str:
        nominal = nominal_values(self.parameters).reshape(-1, 6)
        changed = {
            joint.name: joint.origin.transform(own)
            for joint, own, drawn in zip(self._chain, values.reshape(-1, 6), nominal, strict=True)
            if (own != drawn).any()
        }
        return with_origins(self._text, changed)

    def _frames(self, values: Array, joints: Array) -> Iterator[tuple[Array, Array]]:
        """For each moving joint, its (N, 4, 4) frame in the base before and after it moves."""
        moved = np.broadcast_to(np.eye(4), (len(joints), 4, 4))
        for joint, own in zip(self._chain, values.reshape(-1, 6), strict=True):
            origin = transforms.times(moved, joint.fixed_before @ joint.origin.transform(own))
            sensed = joints[:, self.joints.names.index(joint.driver.joint)]
            travel = joint.driver.multiplier * sensed + joint.driver.offset
            moved = origin @ joint.axis.motions(travel)
            yield origin, moved


def _axis(joint: Joint) -> Axis:
    if joint.type in ("floating", "planar"):
        raise UrdfError(
            f"The chain runs through the {joint.type} joint '{joint.name}', which no single "
            "joint value describes. Choose a `base` beyond it."
        )
    size = np.linalg.norm(joint.axis)
    if size == 0:
        raise UrdfError(f"The joint '{joint.name}' has the axis 0 0 0. Give it a direction.")
    return Axis(joint.axis / size, slides=joint.type == "prismatic")


def sensed_joints(tree: Tree, names: Iterable[str]) -> Joints:
    joints = [tree.joints[name] for name in dict.fromkeys(names)]
    return Joints.of(
        [joint.name for joint in joints],
        [joint.type == "prismatic" for joint in joints],
        limits=np.array([joint.limits or (-np.inf, np.inf) for joint in joints]),
    )
