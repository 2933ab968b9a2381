"""A URDF or xacro file, as plain URDF text."""

import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from calib_ros.basics.errors import CellError, UrdfError
from calib_ros.formats.text_files import read_text
from calib_ros.urdf.packages import Packages

_LARGEST = 2**25  # bytes
_NO_PACKAGE = "there is no package"
_ONE_AT_A_TIME = threading.Lock()  # xacro keeps its state in globals
_DECLARED_ENCODING = re.compile(r"""^(<\?xml[^>]*encoding\s*=\s*["'])(?!utf-8)[\w.-]+""", re.I)


def read_urdf(
    path: Path, xacro_arguments: Mapping[str, str], package_path: Sequence[Path] = ()
) -> str:
    """Xacro runs code and reads other files, so only a name that ends in .xacro starts it."""
    text = read_text(path, limit=_LARGEST)
    if path.suffix.lower() == ".xacro":
        return _expanded(path, xacro_arguments, Packages(path.parent, package_path))
    if xacro_arguments:
        raise CellError(f"`xacro_args` needs a .xacro file, but the file is {path.name}.")
    if text.lstrip().startswith("<?xml"):
        text = text.lstrip()
    # The updated URDF is written as UTF-8, and must say so.
    return _DECLARED_ENCODING.sub(r"\g<1>utf-8", text)


def _expanded(path: Path, arguments: Mapping[str, str], packages: Packages) -> str:
    import xacro

    try:
        with _ONE_AT_A_TIME, _resolving(xacro, packages):
            return xacro.process_file(str(path), mappings=dict(arguments)).toprettyxml(indent="  ")
    except Exception as error:  # xacro evaluates Python, so anything can come out of it
        cause = " ".join(str(error).split())
        fix = "Fix the file, or give its arguments in `mechanism.xacro_args`."
        if missing := re.search(r"Undefined substitution argument (\S+)", cause):
            fix = f"Set `mechanism.xacro_args`, or give `init` --xacro-arg {missing[1]}=VALUE."
        elif _NO_PACKAGE in cause:
            fix = "Put it beside this one, or name its folder in `mechanism.package_path`."
        raise UrdfError(f"xacro cannot expand {path}: {cause}. {fix}") from error


@contextmanager
def _resolving(xacro: Any, packages: Packages) -> Iterator[None]:
    """Xacro has no hook for $(find), and asks a sourced ROS. So its own functions are replaced."""
    substitutions: Any = import_module("xacro.substitution_args")
    own = substitutions._eval_find, xacro.abs_filename_spec

    def find(name: str) -> str:
        if (package := packages.package(name)) is None:
            raise LookupError(f"{_NO_PACKAGE} '{name}'")
        return str(package)

    def located(address: str) -> str:
        name, _, inside = address.removeprefix("package://").partition("/")
        return f"{find(name)}/{inside}" if address.startswith("package://") else own[1](address)

    substitutions._eval_find = substitutions._eval_dict["find"] = find
    xacro.abs_filename_spec = located
    try:
        yield
    finally:
        substitutions._eval_find, xacro.abs_filename_spec = own
        substitutions._eval_dict["find"] = own[0]
