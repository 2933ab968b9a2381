"""XML elements that know where they stand in the text, so that an edit can leave the rest."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from calib_ros.basics.errors import UrdfError

_DEEPEST = 100


@dataclass(frozen=True)
class Element:
    tag: str
    attributes: dict[str, str]
    offset: int  # of its "<", in bytes of UTF-8
    children: list[Element] = field(default_factory=list)

    def all(self, tag: str) -> list[Element]:
        return [child for child in self.children if child.tag == tag]

    def first(self, tag: str) -> Element | None:
        return next(iter(self.all(tag)), None)

    def attribute_of(self, tag: str, name: str) -> str | None:
        """An attribute of the first child with this tag."""
        child = self.first(tag)
        return None if child is None else child.attributes.get(name)


def parse(text: str) -> Element:
    """The root element. Entities are refused: they can read files and exhaust memory."""
    parser = expat.ParserCreate("utf-8")
    open_elements = [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > _DEEPEST:
            raise UrdfError(
                f"The URDF nests more than {_DEEPEST} elements deep, which is the limit."
            )
        element = Element(tag, attributes, parser.CurrentByteIndex)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_entity(name: str, *_: object) -> None:
        raise UrdfError(f"The URDF declares the XML entity '{name}'. Write its value in place.")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        raise UrdfError(f"The URDF is not well-formed XML: {error}. Fix that line.") from error
    return open_elements[0].children[0]
