"""A URDF or xacro file, as plain URDF text."""

import re
from collections.abc import Mapping
from pathlib import Path

from calib_ros.errors import CellError, UrdfError
from calib_ros.formats.text_files import read_text

_LARGEST = 2**25  # bytes
_DECLARED_ENCODING = re.compile(r"""^(<\?xml[^>]*encoding\s*=\s*["'])(?!utf-8)[\w.-]+""", re.I)


def read_urdf(path: Path, xacro_arguments: Mapping[str, str]) -> str:
    """Xacro runs code and reads other files, so only a name that ends in .xacro starts it."""
    text = read_text(path, limit=_LARGEST)
    if path.suffix.lower() == ".xacro":
        return _expanded(path, xacro_arguments)
    if xacro_arguments:
        raise CellError(f"`xacro_args` needs a .xacro file, but the file is {path.name}.")
    if text.lstrip().startswith("<?xml"):
        text = text.lstrip()
    # The updated URDF is written as UTF-8, and must say so.
    return _DECLARED_ENCODING.sub(r"\g<1>utf-8", text)


def _expanded(path: Path, arguments: Mapping[str, str]) -> str:
    import xacro

    try:
        return xacro.process_file(str(path), mappings=dict(arguments)).toprettyxml(indent="  ")
    except Exception as error:  # xacro evaluates Python, so anything can come out of it
        cause = " ".join(str(error).split())
        mend = "Mend the file, or give its arguments in `mechanism.xacro_args`."
        if "ament_index" in cause or "PackageNotFound" in cause:
            mend = "$(find ...) needs a sourced ROS workspace that has the package."
        raise UrdfError(f"xacro cannot expand {path}: {cause}. {mend}") from error
