"""Where the links of a nominal robot's URDF are."""

from __future__ import annotations

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import nominal_values
from calib_ros.geometry import transforms
from calib_ros.kinematics.axis import Axis
from calib_ros.kinematics.mechanism import Mechanism
from calib_ros.urdf.tree import Joint, Tree


class LinkPoses:
    """A joint that the mechanism does not know, such as a finger's, stands nearest to zero."""

    def __init__(self, mechanism: Mechanism, tree: Tree) -> None:
        self._mechanism, self._tree = mechanism, tree
        self._values = nominal_values(mechanism.parameters)
        self._known = set(
            mechanism.urdf_joints(self._values, np.zeros((0, len(mechanism.joints.names))))
        )

    def is_placed(self, link: str) -> bool:
        """The legs of a platform whose loops the URDF lacks are not."""
        mechanism, tree = self._mechanism, self._tree
        way = tree.from_root(link)
        if mechanism.tip_link in (link, *(joint.parent for joint in way)):
            return True
        if _root(tree, link) != _root(tree, mechanism.base_link):
            return False
        return bool(self._known) or tree.rigid_offset(mechanism.base_link, link) is not None

    def body_of(self, link: str) -> tuple[str, str]:
        """The first link of the rigid body that it is part of, and that of the body above."""
        moving = [joint for joint in self._tree.from_root(link) if self._moves(joint)]
        names = ["", "", *(joint.child for joint in moving)]
        return names[-1], names[-2]

    def at(self, joints: Array, links: list[str]) -> list[Array]:
        """(N, 4, 4) in the frame of the obstacles for each link, at (N, J) joint values."""
        mechanism, tree = self._mechanism, self._tree
        named = mechanism.urdf_joints(self._values, joints)
        placed = {
            mechanism.base_link: np.tile(np.eye(4), (len(joints), 1, 1)),
            mechanism.tip_link: mechanism.poses(self._values, joints),
        }
        for joint in reversed(tree.from_root(mechanism.base_link)):
            placed[joint.parent] = placed[joint.child] @ transforms.inverse(
                self._step(joint, named)
            )
        for link in links:
            for joint in tree.from_root(link):
                if joint.child not in placed and joint.parent in placed:
                    placed[joint.child] = placed[joint.parent] @ self._step(joint, named)
        if not mechanism.moves_base.any():
            return [placed[link] for link in links]
        ground_from_base = mechanism.ground_from_base(self._values, joints)
        return [ground_from_base @ placed[link] for link in links]

    def _moves(self, joint: Joint) -> bool:
        if not self._known:
            return joint.child == self._mechanism.tip_link
        return joint.type != "fixed" and self._tree.driver(joint).joint in self._known

    def _step(self, joint: Joint, named: dict[str, Array]) -> Array:
        if joint.type not in ("revolute", "continuous", "prismatic") or not joint.axis.any():
            return joint.origin
        rule = self._tree.driver(joint)
        value = named.get(rule.joint, np.clip(np.zeros(1), *self._tree.limits(rule.joint)))
        axis = Axis(joint.axis / np.linalg.norm(joint.axis), slides=joint.type == "prismatic")
        return joint.origin @ axis.motions(rule.multiplier * value + rule.offset)


def _root(tree: Tree, link: str) -> str:
    return next((joint.parent for joint in tree.from_root(link)), link)
