"""New joint origins in a URDF's own text. Every other byte stays."""

import re
from collections.abc import Mapping
from html import escape

from calib_ros.basics.arrays import Array
from calib_ros.geometry import transforms
from calib_ros.urdf import elements

_ATTRIBUTE = rb"""(\s+([^\s=]+)\s*=\s*)("[^"]*"|'[^']*')"""
_TAG_UP_TO_ITS_END = re.compile(rb"<[^\s/>]+(?:" + _ATTRIBUTE + rb")*")


def origin_attributes(origin: Array) -> dict[str, str]:
    """The `xyz` and `rpy` of a (4, 4) transform, with digits enough to lose nothing."""
    xyz, rpy = transforms.to_xyz_rpy(origin)
    return {"xyz": spaced(xyz), "rpy": spaced(rpy)}


def spaced(numbers: Array) -> str:
    return " ".join(repr(round(float(number), 15) + 0.0) for number in numbers)


def with_origins(text: str, origins: Mapping[str, Array]) -> str:
    """The URDF with these (4, 4) origins, by joint name."""
    data = text.encode()
    # From the end, so that the offsets of the joints still to come stay right.
    for joint in reversed(elements.parse(text).all("joint")):
        if joint.attributes["name"] not in origins:
            continue
        attributes = origin_attributes(origins[joint.attributes["name"]])
        if (origin := joint.first("origin")) is not None:
            start, end = origin.offset, _end_of_attributes(data, origin.offset)
            replacement = _with_attributes(_without(data[start:end], {b"quat_xyzw"}), attributes)
        else:
            start = end = joint.children[0].offset
            indentation = data[len(data[:start].rstrip()) : start]
            replacement = _with_attributes(b"<origin", attributes) + b"/>" + indentation
        data = data[:start] + replacement + data[end:]
    return data.decode()


def as_version_1_0(text: str) -> str:
    """The URDF as a reader takes it that passes over whatever it does not know."""
    data, root = text.encode(), elements.parse(text)
    known = {"origin": {"xyz", "rpy"}, "axis": {"xyz"}, "mimic": {"joint", "multiplier", "offset"}}
    parts = [part for joint in root.all("joint") for part in joint.children if part.tag in known]
    drops = [(root, {"version"}), *((p, set(p.attributes) - known[p.tag]) for p in parts)]
    if root.attributes.get("version", "1.0") == "1.0":
        del drops[0]
    for element, names in reversed(drops):
        start, end = element.offset, _end_of_attributes(data, element.offset)
        data = data[:start] + _without(data[start:end], {n.encode() for n in names}) + data[end:]
    return data.decode()


def _without(tag: bytes, names: set[bytes]) -> bytes:
    return re.sub(_ATTRIBUTE, lambda found: b"" if found[2] in names else found[0], tag)


def _end_of_attributes(data: bytes, offset: int) -> int:
    tag = _TAG_UP_TO_ITS_END.match(data, offset)
    assert tag is not None  # the parser found a start tag here
    return tag.end()


def _with_attributes(tag: bytes, attributes: Mapping[str, str]) -> bytes:
    remaining = {name.encode(): f'"{value}"'.encode() for name, value in attributes.items()}
    tag = re.sub(_ATTRIBUTE, lambda found: found[1] + remaining.pop(found[2], found[3]), tag)
    return tag + b"".join(b" " + name + b"=" + value for name, value in remaining.items())


def with_fixed_link(text: str, parent: str, child: str, origin: Array) -> str:
    """The URDF with one more link, on the joint `<child>_joint`."""
    joint, end = f"{child}_joint", text.rindex("</robot")
    if any(each.attributes.get("name") == joint for each in elements.parse(text).all("joint")):
        return with_origins(text, {joint: origin})
    attributes = " ".join(f'{key}="{value}"' for key, value in origin_attributes(origin).items())
    added = (
        f'  <link name="{escape(child)}"/>\n  <joint name="{escape(joint)}" type="fixed">\n'
        f'    <parent link="{escape(parent)}"/>\n    <child link="{escape(child)}"/>\n'
        f"    <origin {attributes}/>\n  </joint>\n"
    )
    return text[:end] + added + text[end:]
