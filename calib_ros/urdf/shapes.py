"""The collision shapes of a URDF's links."""

from __future__ import annotations

from dataclasses import dataclass

from calib_ros.basics.arrays import Array
from calib_ros.urdf import elements
from calib_ros.urdf.tree import numbers_of, origin_of

_SIZES: dict[str, dict[str, tuple[float, ...]]] = {
    "box": {"size": (0, 0, 0)},
    "sphere": {"radius": (0,)},
    "cylinder": {"radius": (0,), "length": (0,)},
    "capsule": {"radius": (0,), "length": (0,)},
    "mesh": {"scale": (1, 1, 1)},
}


@dataclass(frozen=True, eq=False)
class Shape:
    link: str
    link_from_shape: Array  # (4, 4)
    kind: str  # the tag within <geometry>
    sizes: tuple[float, ...]  # a mesh's are its scale
    file: str


def collision_shapes(text: str) -> list[Shape]:
    shapes = []
    for link in elements.parse(text).all("link"):
        name = link.attributes["name"]
        for collision in link.all("collision"):
            if (geometry := collision.first("geometry")) is None or not geometry.children:
                continue
            kind, owner = geometry.children[0].tag, f"link '{name}'"
            sizes = [
                float(value)
                for attribute, default in _SIZES.get(kind, {}).items()
                for value in numbers_of(owner, geometry, kind, attribute, default)
            ]
            file = geometry.attribute_of(kind, "filename") or ""
            shapes.append(Shape(name, origin_of(owner, collision), kind, tuple(sizes), file))
    return shapes
