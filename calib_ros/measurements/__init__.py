"""Measurements turn poses into residuals."""

from calib_ros.measurements.camera import Camera
from calib_ros.measurements.closure import Closure
from calib_ros.measurements.constraint import Constraint
from calib_ros.measurements.distance import Distance
from calib_ros.measurements.fixed_point import FixedPoint
from calib_ros.measurements.indicators import Indicators
from calib_ros.measurements.markers import Markers
from calib_ros.measurements.plane import Plane
from calib_ros.measurements.pose import Pose
from calib_ros.measurements.position import Position
from calib_ros.measurements.sensors import Sensors
from calib_ros.measurements.sphere import Sphere
from calib_ros.measurements.table import Table
from calib_ros.sensing.measurement import Measurement

# By the `type` that a cell file gives.
MEASUREMENTS: dict[str, type[Measurement]] = {
    "pose": Pose,
    "position": Position,
    "markers": Markers,
    "camera": Camera,
    "table": Table,
    "sphere": Sphere,
    "fixed_point": FixedPoint,
    "distance": Distance,
    "plane": Plane,
    "constraint": Constraint,
    "indicators": Indicators,
    "sensors": Sensors,
    "closure": Closure,
}
