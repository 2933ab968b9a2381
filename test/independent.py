"""Poses from a URDF, by Pinocchio."""

from xml.etree import ElementTree

import numpy as np
import pytest

pinocchio = pytest.importorskip("pinocchio", reason="Pinocchio has no wheel for this NumPy")


def pinocchio_poses(urdf, base, tip, joint_names, joints):
    model = pinocchio.buildModelFromXML(urdf)
    data, poses = model.createData(), []
    mimics = {
        joint.get("name"): joint.find("mimic").attrib
        for joint in ElementTree.fromstring(urdf.encode()).findall("joint")
        if joint.find("mimic") is not None
    }
    for row in joints:
        values = dict(zip(joint_names, row, strict=True))
        for name, rule in mimics.items():
            followed = values.get(rule["joint"], 0.0)
            values[name] = float(rule.get("multiplier", 1)) * followed + float(
                rule.get("offset", 0)
            )
        velocity = np.zeros(model.nv)
        for name, value in values.items():
            velocity[model.joints[model.getJointId(name)].idx_v] = value
        configuration = pinocchio.integrate(model, pinocchio.neutral(model), velocity)
        pinocchio.framesForwardKinematics(model, data, configuration)
        start, end = (data.oMf[model.getFrameId(link, pinocchio.BODY)] for link in (base, tip))
        poses.append((start.inverse() * end).homogeneous)
    return np.array(poses)
