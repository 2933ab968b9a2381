"""The capture node: streams in, samples on disk."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from calib_ros.capture.instrument import Instrument
from calib_ros.capture.limits import RestLimits
from calib_ros.capture.pairing import Pairing
from calib_ros.capture.rest_watch import RestWatch
from calib_ros.errors import CalibError, CaptureError, SampleError, suggest
from calib_ros.estimation.cell import Cell
from calib_ros.formats.sample_store import SampleStore
from calib_ros.msg import Sample
from calib_ros.nodes import diagnostics, messages
from calib_ros.nodes.options import StoreOptions, declare_options
from calib_ros.nodes.running import run_node
from calib_ros.nodes.services import serve
from calib_ros.nodes.set_up import SetUp
from calib_ros.nodes.waiting import Waiter, steady_timer
from calib_ros.options import option
from calib_ros.samples import POSE_COLUMNS, POSITION_COLUMNS, Samples
from calib_ros.srv import Capture, GetSamples, RemoveSample


@dataclass(frozen=True, kw_only=True)
class CaptureOptions(RestLimits, StoreOptions):
    auto_capture: bool = option(False, "Store a sample at each new resting pose, unasked.")
    timeout: float = option(10.0, "Seconds that ~/capture waits for rest.", positive=True)


@dataclass(frozen=True)
class _Parts:
    cell: Cell
    store: SampleStore
    pairing: Pairing
    automatic: RestWatch


class CaptureNode(Node):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("capture", **node_options)
        self._options = declare_options(self, CaptureOptions)
        self._waiter = Waiter(self)
        self._requests = 0
        self._storing_failure = ""
        self._publisher = self.create_publisher(Sample, "~/sample", 100)
        self._parts = SetUp(self, self._open)
        serve(self, Capture, "~/capture", self._capture)
        serve(self, GetSamples, "~/get_samples", self._get_samples)
        serve(self, RemoveSample, "~/remove_sample", self._remove_sample)
        serve(self, Trigger, "~/clear", self._clear)
        diagnostics.publish_diagnostics(self, self._status)
        if self._options.auto_capture:
            steady_timer(self, 0.05, self._capture_unasked)

    def _open(self) -> _Parts:
        cell = self._options.load_cell()
        store = SampleStore(self._options.data_folder(self), cell)
        if store.repair:
            self.get_logger().warning(store.repair)
        columns = POSE_COLUMNS if cell.sees_orientation else POSITION_COLUMNS
        tracker = Instrument(self.resolve_topic_name("tracker/pose"), columns)
        joint_topic = self.resolve_topic_name("joint_states")
        pairing = Pairing(cell.joint_names, joint_topic, tracker, self._options)

        def on_joints(message: JointState) -> None:
            stamp = messages.seconds(message.header.stamp)
            pairing.add_joints(stamp, messages.now(self), message.name, message.position)

        def on_pose(message: PoseStamped) -> None:
            stamp, frame = messages.seconds(message.header.stamp), message.header.frame_id
            pairing.add_reading(
                stamp, messages.now(self), frame, messages.pose_values(message.pose)
            )

        self.create_subscription(JointState, "joint_states", on_joints, messages.STREAM)
        self.create_subscription(PoseStamped, "tracker/pose", on_pose, messages.STREAM)
        self.get_logger().info(f"{len(store)} samples in {store.path}")
        last_joints = store.samples().joints[-1] if len(store) else None
        return _Parts(cell, store, pairing, RestWatch(pairing, last_joints=last_joints))

    async def _capture(self, request: Capture.Request, response: Capture.Response) -> None:
        parts, timeout = self._parts.require(), self._options.timeout
        labels = _labels(parts.cell, request.group, request.measurement)
        watch = RestWatch(parts.pairing, since=parts.pairing.present(messages.now(self)))
        self._requests += 1
        try:
            sample = await self._waiter.until(watch.poll, timeout)
        finally:
            self._requests -= 1
        if sample is None:
            cause = self._stream_fault(parts) or watch.obstacle
            raise CaptureError(f"No sample in {timeout:g} s. {cause}")
        response.sample = self._store(parts, sample, labels)
        response.index = len(parts.store) - 1
        response.message = f"Sample {response.index} is stored."

    def _capture_unasked(self) -> None:
        parts = self._parts.made
        # A waiting request will take this pose, with its own labels.
        if parts is None or self._requests or (sample := parts.automatic.poll()) is None:
            return
        try:
            self._store(parts, sample, _labels(parts.cell, "", parts.cell.measurements[0].name))
        except CalibError as error:
            self._storing_failure = str(error)
            self.get_logger().error(f"A sample was not stored. {error}")

    def _store(self, parts: _Parts, sample: Samples, labels: dict[str, str]) -> Sample:
        given = {name: np.array([text]) for name, text in labels.items()}
        sample = replace(sample, labels={**sample.labels, **given})
        parts.store.append(sample)
        self._storing_failure = ""
        parts.automatic.note_stored(sample)
        [message] = messages.sample_messages(sample)
        self._publisher.publish(message)
        self.get_logger().info(f"Sample {len(parts.store) - 1} is stored.")
        return message

    def _get_samples(self, _: GetSamples.Request, response: GetSamples.Response) -> None:
        response.samples = messages.sample_messages(self._parts.require().store.samples())
        response.message = f"{len(response.samples)} samples."

    def _remove_sample(
        self, request: RemoveSample.Request, response: RemoveSample.Response
    ) -> None:
        store = self._parts.require().store
        kept = store.remove(request.index)
        response.message = f"{len(store)} samples remain. The removed one is kept in {kept}."

    def _clear(self, _: Trigger.Request, response: Trigger.Response) -> None:
        response.message = f"The samples are kept in {self._parts.require().store.clear()}."

    def _stream_fault(self, parts: _Parts) -> str:
        try:
            parts.pairing.check_streams(messages.now(self))
        except CaptureError as error:
            return str(error)
        return ""

    def _status(self) -> diagnostics.Status:
        parts = self._parts.made
        if parts is None:
            return diagnostics.Status(diagnostics.ERROR, self._parts.failure)
        values: dict[str, object] = {"samples": len(parts.store)}
        for traffic in (parts.pairing.joint_traffic, parts.pairing.reading_traffic):
            values[f"{traffic.topic} received"] = traffic.received
            values |= {f"{traffic.topic} rejected: {k}": n for k, n in traffic.rejections.items()}
        if self._storing_failure:
            return diagnostics.Status(diagnostics.ERROR, self._storing_failure, values)
        fault = self._stream_fault(parts)
        return diagnostics.Status(
            diagnostics.WARN if fault else diagnostics.OK, fault or "Ready.", values
        )


def _labels(cell: Cell, group: str, measurement: str) -> dict[str, str]:
    names = [each.name for each in cell.measurements]
    if not measurement and len(names) == 1:
        measurement = names[0]
    if measurement not in names:
        raise SampleError(f"`measurement` cannot be '{measurement}'. {suggest(measurement, names)}")
    if not group.isprintable() or len(group) > 200:
        raise SampleError("A `group` is one line of at most 200 characters.")
    return {"group": group.strip(), "measurement": measurement}


def main() -> int:
    return run_node(CaptureNode)
