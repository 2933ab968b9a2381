"""Node parameters, declared from a dataclass."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from calib_ros.errors import CellError
from calib_ros.estimation.cell import Cell
from calib_ros.formats.cell_file import load_cell
from calib_ros.options import checked, option

Options = TypeVar("Options")


@dataclass(frozen=True, kw_only=True)
class CellOptions:
    cell: str = option("", "The path of the cell file.")

    def load_cell(self) -> Cell:
        if not self.cell:
            raise CellError("The parameter `cell` is empty. Set it to the path of a cell file.")
        return load_cell(self.cell)


@dataclass(frozen=True, kw_only=True)
class StoreOptions(CellOptions):
    data_dir: str = option(
        "", "The folder for samples and results. Empty: ~/.ros/calib_ros/NAMESPACE/CELL."
    )

    def data_folder(self, node: Node) -> Path:
        if self.data_dir:
            return Path(self.data_dir).expanduser()
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
        return home / "calib_ros" / node.get_namespace().strip("/") / Path(self.cell).stem


def declare_options(node: Node, kind: type[Options]) -> Options:
    """Declare each field as a read-only parameter, and read its value."""
    values = {}
    for field in fields(kind):  # type: ignore[arg-type]
        # Dynamic typing, because people write 1 where ROS insists on 1.0.
        descriptor = ParameterDescriptor(
            description=field.metadata["description"], read_only=True, dynamic_typing=True
        )
        value = node.declare_parameter(field.name, field.default, descriptor).value
        values[field.name] = checked(field, value, f"The parameter `{field.name}`")
    return kind(**values)
