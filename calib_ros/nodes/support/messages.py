"""Between ROS messages and the core's types."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, TransformStamped, Vector3
from rclpy.node import Node
from rclpy.publisher import PublisherEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError
from calib_ros.basics.samples import Samples, concatenate
from calib_ros.capture.decoding import numbers, seconds
from calib_ros.geometry import transforms
from calib_ros.msg import Sample

# Late subscribers get the newest message, and only that.
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# A best-effort subscription matches both kinds of publisher.
STREAM = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
# For a node with fast streams: the executor polls every event handler for every message.
NO_EVENTS = PublisherEventCallbacks(use_default_callbacks=False)
# A Sample has no field for these labels. Each goes as the column `LABEL:TEXT`, with the value 1.
_LABELS_AS_COLUMNS = ("station", "corrected")


def now(node: Node) -> float:
    return 1e-9 * node.get_clock().now().nanoseconds


def time_message(time: float) -> Time:
    whole = math.floor(time)
    return Time(sec=whole, nanosec=min(round(1e9 * (time - whole)), 999_999_999))


def pose_of(values: Sequence[float]) -> Pose:
    x, y, z, qx, qy, qz, qw = values
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def pose_messages(poses: Array) -> list[Pose]:
    """Of (N, 4, 4) transforms."""
    return [pose_of(row) for row in transforms.to_xyz_quaternion(poses).tolist()]


def transform_message(parent: str, child: str, parent_from_child: Array) -> TransformStamped:
    [pose] = pose_messages(parent_from_child[None])
    shift = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
    message = TransformStamped(
        child_frame_id=child, transform=Transform(translation=shift, rotation=pose.orientation)
    )
    message.header.frame_id = parent
    return message


def matrix_of(transform: TransformStamped) -> Array:
    with np.errstate(invalid="ignore"):
        return transforms.from_xyz_quaternion(np.array(numbers(transform)))


def image_message(header: Header, image: Array) -> Image:
    """Of (h, w) grey levels, or of (h, w, 3) in BGR."""
    encoding, (height, width) = "mono8" if image.ndim == 2 else "bgr8", image.shape[:2]
    message = Image(header=header, height=height, width=width, encoding=encoding)
    message.step, message.data = image[0].size, array("B", image.tobytes())
    return message


def sample_messages(samples: Samples) -> list[Sample]:
    columns = {name: values for name, values in samples.columns.items() if name != "stamp"}
    stamps = np.nan_to_num(samples.column("stamp")).clip(0, 2**31 - 1)
    frames, groups, kinds = map(samples.label, ("frame_id", "group", "measurement"))
    others = {label: samples.label(label) for label in _LABELS_AS_COLUMNS}
    messages = []
    for row in range(len(samples)):
        values = {name: float(v[row]) for name, v in columns.items() if not math.isnan(v[row])}
        values |= {f"{label}:{texts[row]}": 1.0 for label, texts in others.items() if texts[row]}
        message = Sample(
            joint_names=list(samples.joint_names),
            joint_positions=samples.joints[row].tolist(),
            measurement=str(kinds[row]),
            group=str(groups[row]),
            columns=list(values),
            values=list(values.values()),
        )
        message.header.stamp, message.header.frame_id = time_message(stamps[row]), str(frames[row])
        messages.append(message)
    return messages


def samples_from(messages: Sequence[Sample]) -> Samples:
    if not messages:
        raise SampleError("There are no samples. Capture some first.")
    return concatenate([_sample_from(message) for message in messages])


def _sample_from(message: Sample) -> Samples:
    if len(message.columns) != len(message.values):
        raise SampleError("A sample's `columns` and `values` differ in number.")
    header = message.header
    columns = {
        **dict(zip(message.columns, message.values, strict=True)),
        "stamp": seconds(header.stamp),
    }
    labels = {
        "frame_id": header.frame_id,
        "group": message.group,
        "measurement": message.measurement,
    }
    for column in message.columns:
        label, colon, text = column.partition(":")
        if colon and label in _LABELS_AS_COLUMNS:
            labels[label] = text
            del columns[column]
    return Samples(
        tuple(message.joint_names),
        np.array([message.joint_positions]),
        {name: np.array([value]) for name, value in columns.items()},
        {name: np.array([text]) for name, text in labels.items() if text},
    )
