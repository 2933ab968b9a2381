"""The public measurements, reshaped to sample tables. Tests skip where they are absent."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from cells import FIXTURES, ROOT
from scipy.spatial.transform import Rotation

from calib_ros import Samples, cell_from_dict, load_cell, load_samples
from calib_ros.basics.samples import POSE_COLUMNS, concatenate
from calib_ros.geometry import transforms
from calib_ros.mechanisms.cartesian import joints_of_poses

DATA = Path(os.environ.get("CALIB_ROS_DATA", ROOT.parent / "shared" / "data")).resolve()
PANDA_JOINTS = tuple(f"panda_joint{joint}" for joint in range(1, 8))
UR_JOINTS = tuple(
    f"{name}_joint"
    for name in ("shoulder_pan", "shoulder_lift", "elbow", "wrist_1", "wrist_2", "wrist_3")
)


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the public data set {name} is not in CALIB_ROS_DATA ({DATA})")
    return DATA / name


def read_columns(name, delimiter=","):
    with data_file(name).open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream, delimiter=delimiter))
    return lambda *keys: np.array([[float(r[k].replace(",", ".")) for k in keys] for r in rows])


def as_samples(joint_names, joints, readings):
    return Samples(joint_names, joints, dict(zip(POSE_COLUMNS, readings.T, strict=False)))


def split_third(samples):
    held_out = np.arange(len(samples)) % 3 == 2
    return samples[~held_out], samples[held_out]


def stewart():
    take = read_columns("stewart_mocap/rosbag_108_calibration_poses_offset_origins.csv")
    names = tuple(f"leg_length_{leg}" for leg in range(1, 7))
    positions = take(*(f"position_{axis}" for axis in "xyz")) / 1000
    quaternions = take(*(f"orientation_{axis}" for axis in "xyzw"))
    return as_samples(names, take(*names), np.hstack([positions, quaternions]))


def ur5(part):
    take = read_columns(f"ur5_tracker/3D_UR5_uncalibrated_{part}_cleaned.csv")
    names = tuple(f"joint_{joint}" for joint in range(1, 7))
    positions = (take("x_t", "y_t", "z_t") + take("x_dif", "y_dif", "z_dif")) / 1000
    return as_samples(names, np.radians(take(*names)), positions)


def probe_poses(take):
    positions = take(*(f"measurement_{axis}" for axis in "xyz")) / 1000
    angles = take(*(f"measurement_r{axis}" for axis in "xyz"))
    return np.hstack([positions, Rotation.from_euler("XYZ", angles, degrees=True).as_quat()])


def ur10(part="random_poses"):
    take = read_columns(f"ur10_tracker/measurements_{part}.csv", ";")
    return as_samples(UR_JOINTS, take(*UR_JOINTS), probe_poses(take))


def urdf_cell(name, base, tip, measurement="pose"):
    mechanism = {"type": "urdf", "file": str(data_file(name)), "base": base, "tip": tip}
    return {"version": 1, "mechanism": mechanism, "measurements": [{"type": measurement}]}


def ur10_cell():
    return urdf_cell("urdf/ur10_robot.urdf", "base_link", "tool0")


def write_cell(path, document):
    path.write_text(yaml.safe_dump(document))
    return path


def ur10_hand_eye():
    take = read_columns("ur10_tracker/calibration_handeye.csv", ";")
    flange = transforms.from_xyz_quaternion(take(*(f"flange_{name}" for name in POSE_COLUMNS)))
    return as_samples(
        ("px", "py", "pz", "rx", "ry", "rz"), joints_of_poses(flange), probe_poses(take)
    )


def panda(*places):
    return concatenate(
        [
            Samples(
                PANDA_JOINTS,
                np.loadtxt(data_file(f"panda_sockets/{place}/{hole}.csv"), delimiter=","),
            ).with_label("group", f"{place}_{hole}")
            for place in places
            for hole in ("hole_0", "hole_1")
        ]
    )


def panda_cell(**keys):
    cell = urdf_cell("panda_sockets/panda.urdf", "panda_link0", "ball_link", "fixed_point")
    cell["measurements"][0].update(keys)
    return cell


def pointer():
    poses = np.loadtxt(data_file("pivot/matrices.txt")).reshape(-1, 4, 4)
    poses[:, :3, 3] /= 1000
    return poses


def tiago():
    take = read_columns("tiago_mocap/qualysis_base_hand_calibration.csv")
    names = ("torso_lift_joint", *(f"arm_{joint}_joint" for joint in range(1, 8)))
    return as_samples(names, take(*names), take("x1", "y1", "z1"))


def tiago_cell():
    return urdf_cell("tiago_mocap/tiago_48_schunk.urdf", "base_link", "arm_7_link", "position")


def charuco():
    cell = load_cell(FIXTURES / "public" / "charuco.yaml")
    return cell, load_samples(data_file("charuco/poses.csv"), cell)


def tiago_eye_hand(**keys):
    cell = urdf_cell("tiago_eye_hand/tiago_hey5.urdf", "xtion_rgb_optical_frame", "arm_7_link")
    cell["measurements"][0].update(keys)
    cell["table"] = {
        "columns": {"x": "x1", "y": "y1", "z": "z1"},
        "rotation": {"form": "rpy", "columns": ["phix1", "phiy1", "phiz1"]},
    }
    cell, table = cell_from_dict(cell), "eye_hand_calibration_recorded_data_palhey5_401.csv"
    return cell, load_samples(data_file(f"tiago_eye_hand/{table}"), cell)


def looped_cell(name):
    """The two public closed chains, with the loops that their own YAML files name."""
    own = yaml.safe_load(data_file(f"urdf/{name}.yaml").read_text())
    tip, size, home = {
        "5bar_linkage": (
            "effector",
            1e-3,
            {"mot1": 0.5, "free1": -1.4, "mot2": -0.5, "free2": 1.4},
        ),
        "robot_delta": (
            "eff",
            5e-5,
            {"mot1_rod1": -0.5, "free1_rod1": -1.1, "mot1_rod2": -0.5, "free1_rod2": 1.1},
        ),
    }[name]
    cell = urdf_cell(f"urdf/{name}.urdf", "built", tip)
    loops = [{"frames": frames, "joint": "rigid"} for frames in own["closed_loop"]]
    cell["mechanism"] |= {
        "type": "closed_chain",
        "joints": own["name_mot"],
        "loops": loops,
        "home": home,
    }
    return {**cell, "tolerances": {"length": size, "angle": 1e-3}}


def delta_printer():
    """Its 12 distances, two rows each, then its 7 bed contacts."""
    text = data_file("delta_printer/saved_config_excerpt.txt").read_text()
    values = dict(re.findall(r"(\w+) = (.*)", text))

    def rows(keys, measurement, group):
        joints = np.array([values[key].split(",") for key in keys], dtype=float) / 80e3
        samples = Samples(("tower_a", "tower_b", "tower_c"), joints)
        return samples.with_label("measurement", measurement).with_label("group", group)

    spans = [
        rows([f"distance{n}_pos1", f"distance{n}_pos2"], "distance", f"span_{n}").with_columns(
            {"reading": [float(values[f"distance{n}"]) / 1000] * 2}
        )
        for n in range(12)
    ]
    return concatenate([*spans, rows([f"height{n}_pos" for n in range(7)], "plane", "bed")])


def split_third_of_spans(samples):
    held_out = np.isin(samples.label("group"), [f"span_{number}" for number in range(2, 12, 3)])
    return samples[~held_out], samples[held_out]
