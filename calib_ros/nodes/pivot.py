"""The pivot node: a tracked tool's tip, as a frame on TF."""

from __future__ import annotations

import json
import time
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CaptureError, FileError, SampleError
from calib_ros.basics.options import option
from calib_ros.capture.settings import CaptureSettings
from calib_ros.corrections import InstrumentCorrection
from calib_ros.formats.cell_file import cell_from_dict
from calib_ros.formats.text_files import read_text, write_text
from calib_ros.geometry import transforms
from calib_ros.nodes.inputs.live_streams import LiveStreams
from calib_ros.nodes.outputs.static_frames import StaticFrames
from calib_ros.nodes.support import messages
from calib_ros.nodes.support.options import StoreOptions, declare_options
from calib_ros.nodes.support.running import run_node
from calib_ros.nodes.support.serving import serve
from calib_ros.nodes.support.set_up import SetUp
from calib_ros.nodes.support.waiting import Waiter
from calib_ros.procedures.pivot import BODY, pivot
from calib_ros.srv import Pivot

_LONGEST = 300.0  # seconds


@dataclass(frozen=True, kw_only=True)
class PivotOptions(CaptureSettings, StoreOptions):
    tool_frame: str = option("calibrated_tool", "The tracked body's frame on TF.")
    tip_frame: str = option("tool_tip", "The tip's frame on TF.")


class PivotNode(Node):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("pivot", **node_options)
        self._options = declare_options(self, PivotOptions)
        self._waiter, self._frames = Waiter(self), StaticFrames(self)
        self._folder = self._options.data_folder(self) / "pivots"
        self._is_busy = False
        SetUp(self, self._restore)
        serve(self, Pivot, "~/pivot", self._pivot)

    def _restore(self) -> bool:
        if stored := sorted(self._folder.glob("*.json")):
            try:
                self._publish(
                    np.array(json.loads(read_text(stored[-1]))["tip"], dtype=float).reshape(3)
                )
            except (ValueError, LookupError, TypeError) as error:
                raise FileError(f"{stored[-1]} is damaged ({error}). Pivot again.") from error
        return True

    async def _pivot(self, request: Pivot.Request, response: Pivot.Response) -> None:
        if self._is_busy or not 0 < request.duration <= _LONGEST:
            raise SampleError(f"Ask for one pivot at a time, of up to {_LONGEST:g} s.")
        self._is_busy = True
        try:
            poses = await self._record(request.duration)
            found = await self._waiter.in_worker(lambda: pivot(poses, robust=not request.plain))
        finally:
            self._is_busy = False
        record = {
            "version": 1,
            **found.as_dict(),
            "poses": transforms.to_xyz_quaternion(poses).tolist(),
        }
        write_text(self._folder / f"{datetime.now():%Y%m%d-%H%M%S-%f}.json", json.dumps(record))
        self._publish(found.tip)
        response.tip = Point(**dict(zip("xyz", found.tip.tolist(), strict=True)))
        response.sigma = Vector3(**dict(zip("xyz", found.tip_sigma.tolist(), strict=True)))
        response.residual, response.message = found.residual, found.summary()

    async def _record(self, duration: float) -> Array:
        """(N, 4, 4): each new pose of the tool, as the cell's `pose` measurement sees it."""
        cell = cell_from_dict({"mechanism": BODY, "measurements": [{"type": "pose"}]})
        correction = InstrumentCorrection()
        if self._options.cell:
            given = self._options.load_cell()
            own, correction = given.document.get("capture") or {}, given.corrections.instrument
            kept = {key: own[key] for key in own if key.startswith(("tracker_", "tf_", "length_"))}
            cell = cell_from_dict({**cell.document, "capture": kept})
        streams = LiveStreams(self, cell, replace(self._options, mode="rest", measurement=""))
        [instrument] = streams.pairing.instruments.values()
        rows: dict[
            float, Any
        ] = {}  # by the time since when it has been so: a frozen pose counts once
        end = time.monotonic() + duration

        def is_over() -> bool:
            rows.update((row[-1], row[:-1]) for row in instrument.track.rows[-200:])
            return time.monotonic() > end

        try:
            await self._waiter.until(is_over)
        finally:
            streams.close()
        if not rows:
            traffic = instrument.track.traffic
            raise CaptureError(
                f"{traffic.topic} gave no pose ({traffic.last_rejection or 'silent'}). Check its "
                "name and driver."
            )
        return transforms.from_xyz_quaternion(correction.poses(np.array(list(rows.values()))))

    def _publish(self, tip: Array) -> None:
        options, tool_from_tip = self._options, transforms.from_parts(np.eye(3), tip)
        self._frames.publish(
            [messages.transform_message(options.tool_frame, options.tip_frame, tool_from_tip)]
        )


def main() -> int:
    return run_node(PivotNode)
