"""The base's position error beside OpenCV's: an exact UR5, noise of 0.05 mm and 0.5 mrad."""

import one_thread  # noqa: F401  # isort: skip

import tempfile
from pathlib import Path

import numpy as np
from peer_process import run_peer
from scenarios.common import rms, shipped

from calib_ros import Model, SimulatedCell, fit
from calib_ros.geometry import transforms

SEEDS = 100
POSE_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw")


def compare(count, folder):
    # OpenCV fits no geometry. With `base_tool` the simulator leaves it exact.
    cell = shipped("ur5", measurements=[{"type": "pose"}], identify="base_tool")
    drawn = Model.exact(cell)
    true, own, world_from_tool, base_from_tip = [], [], [], []
    for seed in range(SEEDS):
        simulated = SimulatedCell(cell, seed=seed, position_noise=5e-5, rotation_noise=5e-4)
        samples = simulated.samples(count)
        true.append(simulated.truth.world_from_base[:3, 3])
        own.append(fit(cell, samples).model.world_from_base[:3, 3])
        readings = np.column_stack([samples.columns[name] for name in POSE_COLUMNS])
        world_from_tool.append(transforms.from_xyz_quaternion(readings))
        # The nominal base and tool are both the identity.
        base_from_tip.append(drawn.poses(samples))
    np.savez(folder / "poses.npz", world_from_tool=world_from_tool, base_from_tip=base_from_tip)

    def error(positions):
        return 1e3 * rms(np.subtract(positions, true))

    variants = run_peer("opencv", folder / "poses.npz")
    errors = {f"OpenCV {name}": error(positions) for name, positions in variants.items()}
    best = min(errors.values())
    for name, value in {**errors, "OpenCV's best": best, "calib_ros": error(own)}.items():
        print(f"{count:5} {name:30} {value:9.4f} mm")
    print(f"{count:5} {'calib_ros / best':30} {error(own) / best:9.2f}")


if __name__ == "__main__":
    print(f"{'poses':5} {f'RMS over {SEEDS} seeds':30} {'base error':>12}")
    with tempfile.TemporaryDirectory() as scratch:
        for poses_count in (60, 1000):
            compare(poses_count, Path(scratch))
