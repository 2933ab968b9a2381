"""ROS's camera_info YAML file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from calib_ros.basics.errors import CalibError, CellError
from calib_ros.basics.settings import Section
from calib_ros.formats.text_files import read_text
from calib_ros.formats.yaml_text import parse_yaml
from calib_ros.vision.lens import Lens

_LARGEST = 2**20  # bytes


def with_camera_files_read(document: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """A cell with numbers in place of such files, so that a calibration holds all it needs."""
    entries = document.get("measurements") if isinstance(document, Mapping) else None
    if not isinstance(entries, list) or not any(map(_names_a_file, entries)):
        return document
    read = [
        {
            **entry,
            "intrinsics": load_lens(folder / Path(entry["intrinsics"]).expanduser()).as_section(),
        }
        if _names_a_file(entry)
        else entry
        for entry in entries
    ]
    return {**document, "measurements": read}


def load_lens(path: Path) -> Lens:
    """As camera_calibration writes it, or as `ros2 topic echo` prints the message."""
    text = read_text(path, limit=_LARGEST)
    try:
        file = Section(parse_yaml(text.rstrip().removesuffix("---")), "")
        if "camera_matrix" in file:
            matrix = file.section("camera_matrix").array("data", (9,))
            holder, key = file.section("distortion_coefficients"), "data"
        elif "k" in file or "K" in file:
            matrix = file.array("k" if "k" in file else "K", (9,))
            holder, key = file, "d" if "k" in file else "D"
        else:
            raise CellError("it has no `camera_matrix`. Name a camera_info file.")
        given = holder.raw(key) if key in holder else []
        distortion = holder.array(key, (len(given) if isinstance(given, list) else 5,), 0.0)
        size = [file.number(f"image_{side}", file.number(side, 0)) for side in ("width", "height")]
        model = file.text("distortion_model", "plumb_bob")
        return Lens.of_camera_info(matrix.tolist(), model, distortion.tolist(), [*map(round, size)])
    except CalibError as error:
        raise type(error)(f"{path}: {error}") from error


def format_camera_info(name: str, lens: Lens) -> str:
    matrix = lens.matrix
    matrices = {
        "camera_matrix": matrix,
        "distortion_coefficients": lens.values[None, 4:],
        "rectification_matrix": np.eye(3),
        "projection_matrix": matrix @ np.eye(3, 4),
    }
    width, height = map(int, lens.extent)
    document = {
        **{"image_width": width, "image_height": height},
        **{"camera_name": name, "distortion_model": lens.model},
        **{
            key: {"rows": len(each), "cols": each.shape[1], "data": each.ravel().tolist()}
            for key, each in matrices.items()
        },
    }
    doubt = "# The image's size was not given, and is a guess. Correct it.\n" * (not lens.size)
    return doubt + yaml.safe_dump(document, sort_keys=False, default_flow_style=None)


def _names_a_file(entry: Any) -> bool:
    is_camera = isinstance(entry, Mapping) and entry.get("type") == "camera"
    return is_camera and isinstance(entry.get("intrinsics"), str)
