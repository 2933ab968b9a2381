"""Real images of a ChArUco board, each left out in turn, beside OpenCV's hand-eye methods.

Takes the data set's poses.csv. Both get the same corners.
"""

import one_thread  # noqa: F401  # isort: skip

import sys
import tempfile
from pathlib import Path

import numpy as np
from peer_process import ROOT, run_peer
from scenarios.cameras import left_out_in_turn

from calib_ros import Model, load_cell, load_samples

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    cell = load_cell(ROOT / "test" / "fixtures" / "public" / "charuco.yaml")
    samples, [camera] = load_samples(sys.argv[1], cell), cell.cameras
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(
            views := Path(scratch) / "views.npz",
            pixels=camera.pixels(samples, np.arange(len(samples))),
            points=camera.target.points,
            matrix=camera.lens.matrix,
            base_from_tip=Model.exact(cell).poses(samples),
        )
        errors = {
            f"OpenCV, {name}": px
            for name, px in run_peer("opencv", views, script="opencv_images").items()
        }
    errors["calib_ros"] = left_out_in_turn(cell, samples)
    for freed in (["intrinsics"], ["intrinsics", "target_size"]):
        own = cell.with_settings("camera", {"identify": freed})
        errors[f"calib_ros, with {' and '.join(freed)}"] = left_out_in_turn(own, samples)
    for name, error in errors.items():
        print(f"{name:45} {error:7.2f} px")
