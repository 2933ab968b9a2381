"""OpenCV on the poses of hand_eye.py. Prints each variant's base position for each seed."""

import json
import sys

import cv2
import numpy as np

METHODS = {"Shah": cv2.CALIB_ROBOT_WORLD_HAND_EYE_SHAH, "Li": cv2.CALIB_ROBOT_WORLD_HAND_EYE_LI}
# The same equation in four forms, which weigh the noise differently: (inverted, swapped).
WAYS = {
    "as they are": (False, False),
    "inverted": (True, False),
    "swapped": (False, True),
    "inverted, swapped": (True, True),
}


def solve(a, b, method):
    """(4, 4) X and Z of A X = Z B, for (N, 4, 4) A and B."""
    parts = [list(part) for poses in (a, b) for part in (poses[:, :3, :3], poses[:, :3, 3:])]
    found = cv2.calibrateRobotWorldHandEye(*parts, method=method)
    return [np.vstack([np.hstack(pair), [0, 0, 0, 1]]) for pair in (found[:2], found[2:])]


def world_from_base(world_from_tool, base_from_tip, method, inverted, swapped):
    """As they are: world_from_tool tool_from_tip = world_from_base base_from_tip."""
    sides = [world_from_tool, base_from_tip]
    if inverted:
        sides = [np.linalg.inv(poses) for poses in sides]
    x, z = solve(*(sides[::-1] if swapped else sides), method)
    # Inverting the poses exchanges the two unknowns; swapping the sides inverts them.
    found = x if inverted else z
    return np.linalg.inv(found) if swapped else found


data = np.load(sys.argv[1])
seeds = list(zip(data["world_from_tool"], data["base_from_tip"], strict=True))
positions = {
    f"{name}, {words}": [world_from_base(*poses, method, *way)[:3, 3].tolist() for poses in seeds]
    for name, method in METHODS.items()
    for words, way in WAYS.items()
}
print(json.dumps(positions))
