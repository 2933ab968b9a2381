import shutil

import cells
import numpy as np
import pytest
import real_data
import yaml
from numpy.testing import assert_allclose
from scenarios.common import points

from calib_ros import SimulatedCell, fit, load_calibration, load_cell, load_samples
from calib_ros.basics.errors import CalibError

recordings = pytest.importorskip("scenarios.recordings", reason="needs `pip install rosbags`")

CELL = cells.cell("stewart")
STOPS = SimulatedCell(CELL).random_joints(4)


def tour(path, **options):
    joints_at, duration = recordings.stop_and_go(STOPS)
    return recordings.record(
        path, SimulatedCell(CELL), joints_at, options.pop("duration", duration), **options
    )


def assert_is_the_tour(samples):
    assert_allclose(samples.joints, STOPS, atol=1e-12)
    assert_allclose(samples.columns["x"], points(SimulatedCell(CELL).truth, STOPS)[:, 0], atol=6e-5)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("mcap", None),
        ("sqlite3", None),
        ("sqlite3", "file"),
        ("sqlite3", "message"),
        ("mcap", "storage"),
        ("ros1", None),
    ],
)
def test_each_kind_of_bag_gives_the_samples(storage, compression, tmp_path):
    path = tour(
        tmp_path / ("run.bag" if storage == "ros1" else "run"),
        storage=storage,
        compression=compression,
        latency=0.2,
    )
    assert_is_the_tour(load_samples(path, CELL))
    if path.is_dir() and compression is None:
        [lone] = (each for each in path.iterdir() if each.suffix != ".yaml")
        assert_is_the_tour(load_samples(shutil.move(lone, tmp_path), CELL))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_split_bag_is_read_as_one_with_or_without_its_metadata(storage, tmp_path):
    # The cut falls in the middle of a rest.
    first, second = (
        tour(tmp_path / "run_0", storage=storage, duration=1.4),
        tour(tmp_path / "run_1", storage=storage, start=1.4, duration=2.4),
    )
    whole, later = (
        yaml.safe_load((each / "metadata.yaml").read_text()) for each in (first, second)
    )
    facts, more = whole["rosbag2_bagfile_information"], later["rosbag2_bagfile_information"]
    shutil.move(second / more["relative_file_paths"][0], first)
    for key in ("relative_file_paths", "files", "message_count"):
        facts[key] += more[key]
    facts["duration"]["nanoseconds"] = 3_800_000_000
    (first / "metadata.yaml").write_text(yaml.safe_dump(whole))
    assert_is_the_tour(load_samples(first, CELL))
    (first / "metadata.yaml").unlink()
    assert_is_the_tour(load_samples(first, CELL))


def test_the_commands_take_bags_and_a_missing_topic_lists_those_there_are(cli, tmp_path):
    simulated, cell = SimulatedCell(CELL), cells.CELLS / "stewart.yaml"
    bag = recordings.record(
        tmp_path / "run", simulated, *recordings.stop_and_go(simulated.random_joints(15))
    )
    assert (
        cli("calibrate", cell, bag, "--out", tmp_path)[0] == cli("validate", tmp_path, bag)[0] == 0
    )
    assert cells.true_error(load_calibration(tmp_path).model, simulated) < 5e-5
    assert len(cli("extract", cell, bag)[1].splitlines()) == 16
    code, _, message = cli("extract", cell, bag, "--tracker-topic", "/vicon")
    assert (
        code == 2
        and "no topic /vicon" in message
        and "/tracker/pose (geometry_msgs/msg/PoseStamped)" in message
    )


def test_a_damaged_bag_and_one_without_rest_are_named(tmp_path):
    (tmp_path / "torn.mcap").write_bytes(b"\x89MCAP0\r\n and no more")
    with pytest.raises(CalibError, match="Cannot read the bag"):
        load_samples(tmp_path / "torn.mcap", CELL)
    simulated = SimulatedCell(CELL)
    with pytest.raises(CalibError, match=r"gives no sample\. The robot is not at rest"):
        load_samples(
            recordings.record(tmp_path / "run", simulated, recordings.swinging(simulated), 3), CELL
        )


@pytest.mark.parametrize("name", ["ur5", "stewart"])
def test_in_motion_the_latency_is_found_with_the_geometry(name, tmp_path, record_property):
    cell, errors = cells.cell(name, joint_terms=["latency"], capture={"mode": "motion"}), {}
    for latency in (0.0, 0.01, 0.077, 0.2):
        simulated = SimulatedCell(cells.cell(name))
        bag = recordings.record(
            tmp_path / str(latency),
            simulated,
            recordings.swinging(simulated),
            60,
            latency=latency,
            rates=(100, 10),
        )
        model = fit(cell, load_samples(bag, cell)).model
        miss = abs(model.by_name["tracker.latency"] - latency)
        errors[latency] = cells.true_error(model, simulated)
        record_property(f"{latency}: miss, sigma, error", (miss, model.sigmas[-1], errors[latency]))
        assert miss < min(1e-3, 4 * model.sigmas[-1]) and errors[latency] <= 1.5 * errors[0.0]


def test_the_public_ros1_bag_loads():
    bag = real_data.data_file("exports/ros1_vicon_t265.bag")
    samples = load_samples(bag, load_cell(cells.FIXTURES / "public" / "vicon_t265.yaml"))
    assert len(samples) >= 4 and set(samples.label("frame_id")) == {"world"}
    assert np.isfinite(samples.columns["px.lag_200"]).all()
