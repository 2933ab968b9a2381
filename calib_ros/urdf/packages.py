"""Finding the files that a description names by their ROS package."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path


def find_file(address: str, folder: Path) -> Path | None:
    """A `package://` or `file://` address or a path, as named by a description in this folder."""
    if address.startswith("package://"):
        name, _, inside = address.removeprefix("package://").partition("/")
        paths = (package / inside for package in _packages(name, folder.resolve()))
        return next((path for path in paths if path.is_file()), None)
    path = folder / address.removeprefix("file://")
    return path if path.is_file() else None


def _packages(name: str, folder: Path) -> Iterator[Path]:
    """The package that holds the folder, its neighbours, then those of a sourced workspace."""
    for above in (folder, *folder.parents):
        if _name_of(above) == name:
            yield above
        yield above / name
    for variable, inside in (("AMENT_PREFIX_PATH", "share"), ("ROS_PACKAGE_PATH", "")):
        for prefix in filter(None, os.environ.get(variable, "").split(os.pathsep)):
            yield Path(prefix, inside, name)


def _name_of(package: Path) -> str:
    try:
        manifest = (package / "package.xml").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
    found = re.search(r"<name>\s*([^<\s]+)", manifest)
    return found[1] if found else ""
