"""Bai and Teo: base and tool."""

import numpy as np
from scipy.spatial.transform import Rotation

from calib_ros import Model, Samples, fit
from calib_ros.basics.samples import POSE_COLUMNS, named
from calib_ros.geometry import rotations, transforms
from scenarios.common import points, rms, robot, shipped

TABLE_I = [[0.008, 0.001, -0.004, 0.02, 0.01, 0.005], [0.007, 0.002, -0.006, 0.03, 0.04, 0.001]]
# Each pose adds one move to the one before.
TABLE_II = np.cumsum(np.diag([0.005, 0.005, 0.003, 0.0872, 0.0523, 0.0349])[[0, 3, 1, 4, 2, 5]], 0)
TABLE_IV = """
     0.99993 -0.00499  0.00999  0.00799     0.99919 -0.00099  0.03998  0.00700
     0.00519  0.99978 -0.01999  0.00100     0.00219  0.99954 -0.02997  0.00199
    -0.00989  0.02004  0.99975 -0.00399    -0.03994  0.03003  0.99875 -0.00600"""
TABLE_V = """
     0.99996 -0.00529  0.00609 -0.00122     0.99964 -0.02628 -0.00447 -0.00092
     0.00530  0.99998 -0.00137 -0.00115     0.02626  0.99964 -0.00352 -0.00067
    -0.00609  0.00140  0.99998 -0.00191     0.00456  0.00341  0.99998  0.03049"""


def base_and_tool(table):
    return np.array(table.split(), dtype=float).reshape(3, 2, 4).transpose(1, 0, 2)


def presets():
    """Table I's base and tool from Table II's six poses, starting at the identity."""
    cell = shipped("cartesian")
    base, tool = (
        transforms.from_parts(Rotation.from_euler("XYZ", row[3:]).as_matrix(), np.array(row[:3]))
        for row in TABLE_I
    )
    seen = transforms.to_xyz_quaternion(robot(cell, base=base, tool=tool).poses(TABLE_II))
    samples = Samples(cell.joint_names, TABLE_II, named(POSE_COLUMNS, seen))
    result = fit(cell, samples, start=Model.exact(cell))
    found = np.array([result.model.world_from_base, result.model.tip_from_tool])[:, :3]
    return {
        "table_iv": np.abs(found - base_and_tool(TABLE_IV)).max(),
        "rmspe": result.history["pose.position"],
        "rmsoe": result.history["pose.rotation"],
    }


def true_errors(count, runs, kind="pose"):
    """Table V's robot, seen by three markers on a 50 mm circle with 0.1 mm of 3-D noise."""
    names = ["a", "b", "c"]
    cell = shipped("bai_markers", measurements=[{"type": kind, "markers": names}])
    base, tool = (
        transforms.from_parts(rotations.nearest_rotation(each[:, :3]), each[:, 3])
        for each in base_and_tool(TABLE_V)
    )
    truth, angles = robot(cell, base=base, tool=tool), np.radians([210, 330, 90])
    layout = 0.05 * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(3)])
    errors = []
    for seed in range(runs):
        generator = np.random.default_rng(seed)
        joints = cell.robot.mechanism.random_joints(generator, count + 60)
        seen = transforms.apply(truth.poses(joints[:count]), layout).reshape(count, 9)
        columns = named(cell.measurements[0].columns, generator.normal(seen, 0.058e-3))
        model = fit(cell, Samples(cell.joint_names, joints[:count], columns)).model
        errors.append(rms(points(model, joints[count:]) - points(truth, joints[count:])))
    return np.array(errors)
