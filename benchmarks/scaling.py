"""`calib-ros calibrate` at 10,000 and 100,000 samples, and bags of two lengths."""

import one_thread  # noqa: F401  # isort: skip

import tempfile
from pathlib import Path

from command import measured
from scenarios import recordings
from scenarios.common import CELLS, shipped

from calib_ros import SimulatedCell


def tables(folder):
    for name in ("ur5", "stewart"):
        cell, times = CELLS / f"{name}.yaml", []
        for count in (10_000, 100_000):
            measured("simulate", cell, "--count", count, "--out", folder / "samples.csv")
            seconds, memory = measured("calibrate", cell, folder / "samples.csv", "--out", folder)
            report = (folder / "report.html").stat().st_size / 1e6
            print(
                f"{name}, {count} samples: {seconds:.1f} s, {memory:.0f} MB, report {report:.1f} MB"
            )
            times.append(seconds)
        print(f"{name}: the time grows {times[1] / times[0]:.1f} times")


def bags(folder):
    simulated = SimulatedCell(shipped("stewart"))
    for storage in ("mcap", "sqlite3"):
        for seconds in (20, 200):
            path, duration = recordings.stop_and_go(simulated.random_joints(seconds // 2), rest=1.8)
            bag = folder / f"{storage}_{seconds}"
            recordings.record(bag, simulated, path, duration, storage=storage, rates=(1000, 250))
            took, memory = measured("extract", CELLS / "stewart.yaml", bag)
            print(
                f"{storage}, {seconds} s at 1,250 messages a second: {took:.1f} s, {memory:.0f} MB"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        tables(Path(scratch))
        bags(Path(scratch))
