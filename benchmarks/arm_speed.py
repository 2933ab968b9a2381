"""The fit's time beside its peers': a UR10 with errors of 1 mm and 1 mrad, noise of 0.05 mm."""

import one_thread  # noqa: F401  # isort: skip

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from command import measured
from peer_process import ROOT, run_peer

from calib_ros import SimulatedCell, cell_from_dict, fit, save_samples
from calib_ros.analysis.identifiability import identifiability
from calib_ros.urdf.tree import Tree

PEERS = ("robotkinecal", "figaroh")
URDF = ROOT / "benchmarks" / "ur10.urdf"
MECHANISM = {"type": "urdf", "file": str(URDF), "base": "base_link", "tip": "flange"}
DOCUMENT = {"mechanism": MECHANISM, "measurements": [{"type": "position"}]}


def median_time(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def arm(count, folder):
    """Its samples, and new joint values with their true positions. The peers get arm.npz."""
    # The peers need base and tool near their nominal values. calib_ros is told neither.
    known = {
        "base": {},
        "tool": {},
        "parameters": {"base.*": {"fixed": True}, "tool.*": {"sigma": 1e-3}},
    }
    simulated = SimulatedCell(cell_from_dict({**DOCUMENT, **known}), position_noise=5e-5)
    samples, new_joints = simulated.samples(count), simulated.random_joints(500)
    np.savez(
        folder / "arm.npz",
        origins=[joint.origin for joint in Tree.from_text(URDF.read_text()).joints.values()],
        joints=samples.joints,
        positions=np.column_stack([samples.columns[axis] for axis in "xyz"]),
        new_joints=new_joints,
    )
    return samples, new_joints, simulated.truth.poses(new_joints)[:, :3, 3]


def compare(count, folder):
    samples, new_joints, truth = arm(count, folder)

    def show(name, seconds, predicted, own_seconds):
        error = 1e3 * np.sqrt(np.mean(np.sum((predicted - truth) ** 2, axis=1)))
        print(
            f"{count:7} {name:13} {seconds:8.3f} s {seconds / own_seconds:7.1f} x {error:9.4f} mm"
        )

    cell = cell_from_dict(DOCUMENT)
    own = median_time(lambda: identifiability(fit(cell, samples), samples), 25)
    show("calib_ros", own, fit(cell, samples).model.poses(new_joints)[:, :3, 3], own)
    peers = []
    for peer in PEERS:
        results = [run_peer(peer, folder / "arm.npz", URDF) for _ in range(3)]
        peers.append(np.median([result["seconds"] for result in results]))
        show(peer, peers[-1], results[0]["predicted"], own)
    (folder / "cell.yaml").write_text(json.dumps(DOCUMENT))
    save_samples(folder / "samples.csv", samples)
    words = ("calibrate", folder / "cell.yaml", folder / "samples.csv", "--out", folder)
    whole = np.median([measured(*words)[0] for _ in range(5)])
    print(
        f"{count:7} the whole command: {whole:.2f} s, {whole / min(peers):.2f} of the faster peer"
    )


if __name__ == "__main__":
    print(f"{'samples':7} {'':13} {'time':>10} {'ratio':>9} {'true error':>12}")
    with tempfile.TemporaryDirectory() as scratch:
        for samples_count in (100, 1000):
            compare(samples_count, Path(scratch))
    print(f"--help: {np.median([measured('--help')[0] for _ in range(5)]):.2f} s")
