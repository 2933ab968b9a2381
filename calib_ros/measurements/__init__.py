"""Measurements turn poses into residuals."""

from calib_ros.measurements.measurement import Measurement
from calib_ros.measurements.pose import Pose
from calib_ros.measurements.position import Position

# By the `type` that a cell file gives.
MEASUREMENTS: dict[str, type[Measurement]] = {"pose": Pose, "position": Position}
