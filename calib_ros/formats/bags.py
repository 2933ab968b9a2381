"""Samples from ROS 2 and ROS 1 bags, message by message, with no ROS installed."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.arrays import Array
from calib_ros.capture import decoding
from calib_ros.capture.intake import Intake, Route
from calib_ros.capture.settings import CaptureSettings, capture_settings
from calib_ros.errors import CalibError, CaptureError, FileError, SampleError, listing
from calib_ros.estimation.cell import Cell
from calib_ros.progress import Progress
from calib_ros.samples import Samples, concatenate

_LOG = logging.getLogger("calib_ros")
_SUFFIXES = (".bag", ".db3", ".mcap")
_POLL = 0.05  # seconds of the bag


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix in _SUFFIXES or path.name == "metadata.yaml"


def extract(path: Path, cell: Cell) -> Samples:
    """What the capture node would store by itself, with the cell file's `capture` settings."""
    intake = Intake(cell, capture_settings(cell), _absolute)
    measurement = intake.measurement()
    watch = intake.watch(intake.sources_of(measurement))
    found: list[Samples] = []

    def poll() -> None:
        while (sample := watch.poll()) is not None:
            found.append(intake.labelled(sample, measurement))

    polled = arrival = 0.0
    for arrival in _play(path, intake.routes):
        if abs(arrival - polled) > _POLL:
            polled = arrival
            poll()
    poll()
    for traffic in intake.pairing.traffic():
        if traffic.unstamped:
            _LOG.warning("%s has no stamps. The bag's times are used.", traffic.topic)
        for reason, count in traffic.rejections.items():
            _LOG.warning("%s: %d messages were rejected (%s).", traffic.topic, count, reason)
    if not found:
        cause = watch.obstacle
        try:
            intake.pairing.check_streams(arrival, watch.sources)
        except CaptureError as error:
            cause = str(error)
        raise SampleError(
            f"{path} gives no sample. {cause} {intake.pairing.scale_doubts()}".strip()
        )
    return concatenate(found)


def tracked_poses(path: Path, cell: Cell | None) -> Array:
    """(N, 7): every message of the tracker's topic."""
    settings = CaptureSettings() if cell is None else capture_settings(cell)
    rows: list[Sequence[float]] = []
    route = Route(
        _absolute(settings.tracker_topic), "pose", lambda m, _: rows.append(decoding.numbers(m))
    )
    for _ in _play(path, [route]):
        pass
    return np.reshape(rows, (-1, 7)) * np.repeat([settings.length_scale, 1.0], [3, 4])


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _play(path: Path, routes: Sequence[Route]) -> Iterator[float]:
    """Hands each message to its routes, and gives its time."""
    for part in _parts(path):
        with _opened(part) as reader:
            takers = _takers(reader.connections, routes, path)
            connections = [
                each for each in reader.connections if (each.topic, each.msgtype) in takers
            ]
            progress = Progress(part.name, sum(each.msgcount for each in connections), sys.stderr)
            for done, (connection, time, data) in enumerate(reader.messages(connections), 1):
                message = reader.deserialize(data, connection.msgtype)
                for route in takers[connection.topic, connection.msgtype]:
                    route.take(message, 1e-9 * time)
                progress.show(done)
                yield 1e-9 * time


def _parts(path: Path) -> list[Path]:
    """A recorder that was killed leaves its files without their metadata.yaml."""
    if not path.exists():
        raise FileError(f"Cannot read {path}: No such file or directory. Check the path.")
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir() or (folder / "metadata.yaml").exists():
        return [folder]
    files = [each for each in folder.iterdir() if each.suffix in _SUFFIXES]
    if not files:
        raise FileError(f"{path} is a folder that holds no bag. Name a bag, or a table's file.")
    return sorted(files, key=lambda each: [w.zfill(9) for w in re.split(r"(\d+)", each.name)])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError as error:
        raise FileError("Reading a bag needs rosbags. Run `pip install rosbags`.") from error
    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            yield reader
    except CalibError:
        raise
    except Exception as error:  # rosbags lets through whatever its storages raise
        raise FileError(
            f"Cannot read the bag {path}: {error}. If its recording was cut short, try "
            "`ros2 bag reindex` or `mcap recover`."
        ) from error


def _takers(
    connections: Sequence[Any], routes: Sequence[Route], path: Path
) -> dict[tuple[str, str], list[Route]]:
    held = {(each.topic, each.msgtype) for each in connections}
    takers: dict[tuple[str, str], list[Route]] = {}
    for route in routes:
        types = decoding.TYPES[route.kind]
        own = [key for key in held if _absolute(key[0]) == route.topic and key[1] in types]
        if route.required and not own:
            raise SampleError(
                f"{path} has no topic {route.topic} of the type "
                f"{' or '.join(t.split('/')[-1] for t in types)}. It has: "
                f"{listing((f'{t} ({kind})' for t, kind in sorted(held)), most=50)}. Name the "
                "topics under `capture` in the cell file."
            )
        for key in own:
            takers.setdefault(key, []).append(route)
    return takers
