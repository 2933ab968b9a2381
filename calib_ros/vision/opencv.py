"""OpenCV, which is optional, and whose ArUco interface changed in 4.7."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import FileError

# With the number of markers in each.
DICTIONARIES = {
    **{f"{bits}X{bits}_{count}": count for bits in (4, 5, 6, 7) for count in (50, 100, 250, 1000)},
    "ARUCO_ORIGINAL": 1024,
    "APRILTAG_16H5": 30,
    "APRILTAG_25H9": 35,
    "APRILTAG_36H10": 2320,
    "APRILTAG_36H11": 587,
}
_INSTALL = "Run `sudo apt install python3-opencv`, or `pip install opencv-python-headless`."


def opencv() -> Any:
    try:
        import cv2
    except ImportError as error:
        raise FileError(f"Images need OpenCV ({error}). {_INSTALL}") from error
    return cv2


@cache
def marker_cells(dictionary: str, marker: int) -> Array:
    """(k, k): which cells of that marker are black, with its border."""
    aruco, known = _aruco(), _dictionary(dictionary)
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
    return draw(known, marker, known.markerSize + 2) < 128


def find_markers(image: Array, dictionary: str) -> dict[int, Array]:
    """The rough (4, 2) corners by id, of the markers that a grey image shows once."""
    aruco, known = _aruco(), _dictionary(dictionary)
    if hasattr(aruco, "ArucoDetector"):
        corners, ids, _ = aruco.ArucoDetector(known, aruco.DetectorParameters()).detectMarkers(
            image
        )
    else:
        corners, ids, _ = aruco.detectMarkers(image, known)
    numbers = [] if ids is None else np.ravel(ids).tolist()
    return {
        number: np.reshape(own, (4, 2)).astype(float)
        for number, own in zip(numbers, corners, strict=True)
        if numbers.count(number) == 1
    }


def _aruco() -> Any:
    if not hasattr(cv2 := opencv(), "aruco"):
        raise FileError(f"OpenCV {cv2.__version__} lacks its aruco module here. {_INSTALL}")
    return cv2.aruco


@cache
def _dictionary(name: str) -> Any:
    return _aruco().getPredefinedDictionary(getattr(_aruco(), f"DICT_{name}"))
