"""Bags as killed recorders and other tools leave them."""

import shutil
import sqlite3

import cells
import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibError, SimulatedCell, load_samples
from calib_ros.formats.recordings.storage.storage import zstd
from calib_ros.formats.samples.loading import load_poses

recordings = pytest.importorskip("scenarios.recordings", reason="needs `pip install rosbags`")
rosbags = pytest.importorskip("rosbags.rosbag2")

CELL = cells.cell("ur5")
STOPS = SimulatedCell(CELL).random_joints(4)
KINDS = [("mcap", c) for c in (None, "file", "message", "storage")]
KINDS += [("sqlite3", c) for c in (None, "file", "message")] + [("ros1", None)]


def killed_recording(folder, storage, compression):
    """Two splits of two rests each, without metadata."""
    (folder / "bag").mkdir()
    for part in (0, 1):
        made = recordings.record(
            folder / f"run_{part}{'.bag' * (storage == 'ros1')}",
            SimulatedCell(CELL),
            recordings.stop_and_go(STOPS)[0],
            1.9,
            start=1.9 * part,
            storage=storage,
            compression=compression,
            rates=(25, 25),
        )
        for file in made.glob("run_*") if made.is_dir() else [made]:
            shutil.move(file, folder / "bag")
    return folder / "bag", sorted((folder / "bag").iterdir())


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_a_cut_costs_no_whole_split_and_is_never_silent(tmp_path, caplog, storage, compression):
    bag, (_, last) = killed_recording(tmp_path, storage, compression)
    assert_allclose(load_samples(bag, CELL).joints, STOPS)
    assert_allclose(load_samples(last, CELL).joints, STOPS[2:])
    assert not caplog.text
    whole = last.read_bytes()
    for size in (0, *np.random.default_rng(0).integers(len(whole), size=50)):
        last.write_bytes(whole[:size])
        caplog.clear()
        before, found = contents(bag), load_samples(bag, CELL).joints
        assert len(found) >= 2 and np.allclose(found, STOPS[: len(found)])
        assert (len(found) == 4 or last.name in caplog.text) and contents(bag) == before


def test_a_torn_mcap_gives_its_whole_chunks(tmp_path, caplog):
    _, (first, _) = killed_recording(tmp_path, "mcap", "storage")
    first.write_bytes(first.read_bytes()[:-400])
    assert_allclose(load_samples(first, CELL).joints, STOPS[:2])
    assert "cut short" in caplog.text


def test_what_is_only_in_sqlites_log_is_read_and_the_bag_stays_as_it_is(tmp_path):
    bag, (first, last) = killed_recording(tmp_path, "sqlite3", None)
    live = shutil.move(first, tmp_path / "live.db3")
    recorder = sqlite3.connect(live)
    recorder.executescript("PRAGMA journal_mode=WAL; PRAGMA wal_autocheckpoint=0")
    later = sqlite3.connect(last)
    rows = later.execute("SELECT topic_id, timestamp, data FROM messages").fetchall()
    later.close()
    last.unlink()
    recorder.executemany("INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)", rows)
    recorder.commit()
    for ending in ("", "-wal", "-shm"):
        shutil.copy(f"{live}{ending}", f"{first}{ending}")
    recorder.close()
    before = contents(bag)
    assert_allclose(load_samples(bag, CELL).joints, STOPS)
    assert contents(bag) == before


def test_closed_splits_are_packed_the_open_one_is_not_and_the_rest_is_named(tmp_path, caplog):
    bag, (first, last) = killed_recording(tmp_path, "sqlite3", None)
    for file, end in ((first, None), (last, 100)):
        file.with_suffix(".db3.zstd").write_bytes(zstd().compress(file.read_bytes())[:end])
    first.unlink()
    (bag / "metadata.yaml").touch()
    assert_allclose(load_samples(bag, CELL).joints, STOPS)
    assert "run_1.db3.zstd is left out" in caplog.text and "metadata.yaml is damaged" in caplog.text
    names = "[run_0.db3.zstd, run_2.db3]"
    (bag / "metadata.yaml").write_text(
        f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}"
    )
    assert len(load_samples(bag, CELL)) == 4 and "run_2.db3: No such file" in caplog.text


@pytest.mark.parametrize("storage", ["ros1", "mcap", "sqlite3"])
def test_poses_on_tf_are_read_beside_a_topic_that_nobody_can_parse(tmp_path, storage):
    from rosbags import rosbag1
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    is_ros1 = storage == "ros1"
    types = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_JAZZY)
    kind = "tf/msg/tfMessage" if is_ros1 else "tf2_msgs/msg/TFMessage"
    if is_ros1:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", kind))
        writer = rosbag1.Writer(path := tmp_path / "run.bag")
    else:
        plugin = rosbags.StoragePlugin[storage.upper()]
        writer = rosbags.Writer(path := tmp_path / "run", version=8, storage_plugin=plugin)

    def make(name, *fields):
        return types.types[name if "/" in name else f"geometry_msgs/msg/{name}"](*fields)

    with writer:
        tf = writer.add_connection("/tf", kind, typestore=types)
        digest = {"md5sum": "0" * 32} if is_ros1 else {"rihs01": "RIHS01_" + "0" * 64}
        odd = writer.add_connection("/event", "odd/msg/Event", msgdef="no such syntax !", **digest)
        for second in (1, 2, 3):
            stamp = make("builtin_interfaces/msg/Time", second, 0)
            header = make("std_msgs/msg/Header", *[0] * is_ros1, stamp, "camera")
            pose = make(
                "Transform", make("Vector3", second, 0.0, 0.0), make("Quaternion", 0, 0, 0, 1)
            )
            message = make(kind, [make("TransformStamped", header, "probe", pose)])
            serialise = types.serialize_ros1 if is_ros1 else types.serialize_cdr
            writer.write(tf, second * 10**9, serialise(message, kind))
            writer.write(odd, second * 10**9, b"\xff")
    cell = cells.cell("ur5", capture={"tf_parent": "camera", "tf_tool": "probe"})
    assert load_poses(path, cell)[:, 0, 3].tolist() == [1, 2, 3]
    with pytest.raises(CalibError, match="/event"):
        load_poses(path)
