"""A new URDF, for a mechanism that came without one."""

from xml.etree import ElementTree

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.urdf.rewrite import origin_attributes, spaced
from calib_ros.urdf.tree import Mimic

_OPEN_LIMIT = 1000.0  # URDF demands limits, even of a joint that has none


class UrdfBuilder:
    """Origins are (4, 4) transforms."""

    def __init__(self, name: str, root_link: str) -> None:
        self._robot = ElementTree.Element("robot", name=name)
        ElementTree.SubElement(self._robot, "link", name=root_link)

    def add_fixed(self, parent: str, child: str, origin: Array) -> None:
        self._add(f"{child}_joint", "fixed", parent, child, origin)

    def add_floating(self, parent: str, child: str) -> None:
        """A link that a closed chain carries, which a tree cannot describe."""
        self._add(f"{child}_joint", "floating", parent, child, np.eye(4))

    def add_axis(
        self,
        name: str,
        kind: str,
        parent: str,
        origin: Array,
        axis: Array,
        limits: Array,
        mimic: Mimic | None = None,
    ) -> None:
        """A revolute or prismatic joint, whose child is the link `<name>_link`."""
        joint = self._add(name, kind, parent, f"{name}_link", origin)
        ElementTree.SubElement(joint, "axis", xyz=spaced(axis))
        lower, upper = spaced(np.clip(limits, -_OPEN_LIMIT, _OPEN_LIMIT)).split()
        ElementTree.SubElement(joint, "limit", lower=lower, upper=upper, effort="0", velocity="0")
        if mimic is not None:
            multiplier = spaced(np.array([mimic.multiplier]))
            ElementTree.SubElement(joint, "mimic", joint=mimic.joint, multiplier=multiplier)

    def text(self) -> str:
        ElementTree.indent(self._robot)
        return f'<?xml version="1.0"?>\n{ElementTree.tostring(self._robot, encoding="unicode")}\n'

    def _add(
        self, name: str, kind: str, parent: str, child: str, origin: Array
    ) -> ElementTree.Element:
        ElementTree.SubElement(self._robot, "link", name=child)
        joint = ElementTree.SubElement(self._robot, "joint", name=name, type=kind)
        ElementTree.SubElement(joint, "parent", link=parent)
        ElementTree.SubElement(joint, "child", link=child)
        ElementTree.SubElement(joint, "origin", origin_attributes(origin))
        return joint
