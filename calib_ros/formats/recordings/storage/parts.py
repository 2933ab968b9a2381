"""Finding a bag's files, and opening each."""

from __future__ import annotations

import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import yaml

from calib_ros.basics.errors import FileError
from calib_ros.formats.recordings.storage.mcap_file import McapFile
from calib_ros.formats.recordings.storage.ros1_file import Ros1File
from calib_ros.formats.recordings.storage.sqlite_file import SIDE_FILES, SqliteFile
from calib_ros.formats.recordings.storage.storage import Storage, zstd

_LOG = logging.getLogger("calib_ros")
_SUFFIXES = (".bag", ".db3", ".mcap")
_PACKED, _METADATA = ".zstd", "metadata.yaml"


def is_bag(path: Path) -> bool:
    return path.is_dir() or _unpacked(path).suffix in _SUFFIXES or path.name == _METADATA


def parts_of(path: Path) -> list[Path]:
    """In their order, with any that the metadata names in vain. Other files are reported."""
    if not path.exists():
        raise FileError(f"Cannot read {path}: No such file or directory. Check the path.")
    folder = path.parent if path.name == _METADATA else path
    if not folder.is_dir():
        return [path]
    files = sorted(each for each in folder.iterdir() if each.is_file() and each.name != _METADATA)
    # A recorder that was killed leaves no metadata, or one that lacks its last files.
    listed = [folder / name for name in _listed(folder / _METADATA)]
    series = {_series(each) for each in listed}
    found = [
        each
        for each in files
        if _unpacked(each).suffix in _SUFFIXES and (not listed or _series(each) in series)
    ]
    # Beside its original, a packed file is one that was still being written.
    parts = {_unpacked(each): each for each in (*listed, *sorted(found, reverse=True))}
    if not parts:
        raise FileError(f"{path} is a folder that holds no bag. Name a bag, or a table's file.")
    for each in files:
        is_like_one = re.search(r"\.(bag|db3|mcap)", each.name)
        is_side = each.name.endswith(SIDE_FILES) and Path(str(each).rpartition("-")[0]) in found
        if is_like_one and not is_side and each not in parts.values():
            _LOG.warning("%s is left out: it is unfinished, or no part of this bag.", each)
    return [parts[key] for key in sorted(parts, key=_natural_order)]


@contextmanager
def opened(part: Path) -> Iterator[Storage]:
    """Raises whatever the file's own parser does."""
    with tempfile.TemporaryDirectory(prefix="calib_ros_bag_") as scratch:
        plain, is_whole = part, True
        if part.suffix == _PACKED:
            plain = Path(scratch, part.stem)
            is_whole = _unpack(part, plain)
        storage: Storage
        if plain.suffix == ".db3":
            storage = SqliteFile(plain, Path(scratch))
        else:
            storage = McapFile(plain) if plain.suffix == ".mcap" else Ros1File(plain)
        with closing(storage):
            storage.damage = storage.damage or ("" if is_whole else "its end is missing")
            if storage.damage and not storage.topics:
                raise ValueError("it is cut short before its first whole message")
            yield storage


def _unpack(packed: Path, plain: Path) -> bool:
    """Whether it was whole."""
    with zstd().open(packed, "rb") as source, plain.open("wb") as copy:
        try:
            while piece := source.read1(2**20):
                copy.write(piece)
        except EOFError:
            return False
    return True


def _listed(metadata: Path) -> list[str]:
    if not metadata.exists():
        return []
    with suppress(OSError, yaml.YAMLError, LookupError, TypeError):
        facts = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
        names = [Path(name).name for name in facts["relative_file_paths"]]
        if all(_unpacked(Path(name)).suffix in _SUFFIXES for name in names):
            return names
    _LOG.warning("%s is damaged. The files beside it are read without it.", metadata)
    return []


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix == _PACKED else path


def _series(path: Path) -> str:
    return re.sub(r"_\d+$", "", _unpacked(path).stem)


def _natural_order(path: Path) -> list[str]:
    return [word.zfill(9) for word in re.split(r"(\d+)", path.name)]
