"""Mechanisms and measurements from other packages, by their entry points."""

from collections.abc import Mapping
from typing import TypeVar

from calib_ros.basics.settings import Section

Kind = TypeVar("Kind")


def kind_of(section: Section, built_in: Mapping[str, Kind], group: str) -> Kind:
    """The class that the section's `type` names."""
    if section.text("type") in built_in:
        return built_in[section.text("type")]
    from importlib.metadata import entry_points  # slow, and seldom needed

    offered = {entry.name: entry for entry in entry_points(group=group)}
    entry = offered[section.choice("type", [*built_in, *offered])]
    try:
        return entry.load()
    except (ImportError, AttributeError) as error:
        raise section.error(
            "type", f"is '{entry.name}', whose package fails to load: {error}."
        ) from error
