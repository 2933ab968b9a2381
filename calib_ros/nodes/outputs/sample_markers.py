"""The samples, for RViz."""

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import POSITION_COLUMNS, Samples
from calib_ros.capture.connections import Connections
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model
from calib_ros.geometry import transforms

_MOST = 2000


def sample_markers(cell: Cell, samples: Samples, prefix: str) -> MarkerArray:
    """Where the tracker saw the tool, and where the nominal robot has it."""
    samples, drawn = cell.corrections.applied(samples[-_MOST:]), Model.exact(cell)
    seen = np.column_stack([samples.column(axis) for axis in POSITION_COLUMNS])
    tools = transforms.times(cell.robot.tip_poses(drawn.values, samples), drawn.tip_from_tool)
    frame = next((str(each) for each in samples.label("frame_id") if each), "tracker")
    return MarkerArray(
        markers=[
            _dots("measured", frame, seen, ColorRGBA(r=0.1, g=0.45, b=0.8, a=1.0)),
            _dots(
                "drawn",
                (prefix or Connections.of(cell).frame_prefix) + cell.robot.mechanism.base_link,
                tools[:, :3, 3],
                ColorRGBA(r=0.6, g=0.6, b=0.6, a=1.0),
            ),
        ]
    )


def _dots(name: str, frame: str, positions: Array, colour: ColorRGBA) -> Marker:
    points = [Point(x=x, y=y, z=z) for x, y, z in positions[np.isfinite(positions[:, 0])].tolist()]
    return Marker(
        header=Header(frame_id=frame),
        ns=name,
        type=Marker.SPHERE_LIST,
        action=Marker.ADD if points else Marker.DELETE,
        scale=Vector3(x=0.01, y=0.01, z=0.01),
        color=colour,
        points=points,
    )
