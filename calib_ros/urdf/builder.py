"""A new URDF, for a mechanism that came without one."""

from xml.etree import ElementTree

import numpy as np

from calib_ros.arrays import Array
from calib_ros.geometry import transforms
from calib_ros.urdf.rewrite import origin_attributes, spaced


class UrdfBuilder:
    def __init__(self, name: str, root_link: str) -> None:
        self._robot = ElementTree.Element("robot", name=name)
        ElementTree.SubElement(self._robot, "link", name=root_link)

    def add_point(self, parent: str, child: str, xyz: Array) -> None:
        """A frame fixed at a point of `parent`."""
        self._add(f"{child}_joint", "fixed", parent, child, xyz)

    def add_floating(self, parent: str, child: str) -> None:
        """A link that a closed chain carries, which a tree cannot describe."""
        self._add(f"{child}_joint", "floating", parent, child, np.zeros(3))

    def add_axis(
        self, name: str, kind: str, parent: str, child: str, axis: Array, limits: Array
    ) -> None:
        """A revolute or prismatic joint at its parent's origin."""
        joint = self._add(name, kind, parent, child, np.zeros(3))
        ElementTree.SubElement(joint, "axis", xyz=spaced(axis))
        lower, upper = spaced(limits).split()
        ElementTree.SubElement(joint, "limit", lower=lower, upper=upper, effort="0", velocity="0")

    def text(self) -> str:
        ElementTree.indent(self._robot)
        return f'<?xml version="1.0"?>\n{ElementTree.tostring(self._robot, encoding="unicode")}\n'

    def _add(
        self, name: str, kind: str, parent: str, child: str, xyz: Array
    ) -> ElementTree.Element:
        ElementTree.SubElement(self._robot, "link", name=child)
        joint = ElementTree.SubElement(self._robot, "joint", name=name, type=kind)
        ElementTree.SubElement(joint, "parent", link=parent)
        ElementTree.SubElement(joint, "child", link=child)
        origin = transforms.from_parts(np.eye(3), xyz)
        ElementTree.SubElement(joint, "origin", origin_attributes(origin))
        return joint
