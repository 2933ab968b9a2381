"""OpenCV's hand-eye methods on the views of charuco.py. Prints each one's error in pixels."""

import json
import sys

import cv2
import numpy as np

data = np.load(sys.argv[1])
is_seen = np.isfinite(data["pixels"][..., 0])
usable = is_seen.sum(axis=1) >= 4
views = [
    (data["points"][s], p[s]) for p, s in zip(data["pixels"][usable], is_seen[usable], strict=True)
]
flanges = data["base_from_tip"][usable]


def matrix(turn, shift):
    return np.vstack([np.hstack([turn, shift]), [0, 0, 0, 1]])


def parts(poses):
    return list(poses[:, :3, :3]), list(poses[:, :3, 3:])


def pose_of(points, pixels):
    _, turn, shift = cv2.solvePnP(points, pixels, data["matrix"], None)
    return matrix(cv2.Rodrigues(turn)[0], shift)


def hand_eye(method):
    def solve(seen, flanges):
        camera = matrix(
            *cv2.calibrateHandEye(*parts(np.linalg.inv(flanges)), *parts(seen), method=method)
        )
        tools = np.linalg.inv(flanges) @ camera @ seen
        left, _, right = np.linalg.svd(tools[:, :3, :3].sum(axis=0))
        return np.linalg.inv(camera), matrix(left @ right, tools[:, :3, 3:].mean(axis=0))

    return solve


def robot_world(method):
    def solve(seen, flanges):
        found = cv2.calibrateRobotWorldHandEye(*parts(seen), *parts(flanges), method=method)
        return matrix(*found[2:]), np.linalg.inv(matrix(*found[:2]))

    return solve


def left_out(solve):
    seen, squares = np.array([pose_of(*view) for view in views]), []
    for row, (points, pixels) in enumerate(views):
        base, tool = solve(np.delete(seen, row, 0), np.delete(flanges, row, 0))
        pose = base @ flanges[row] @ tool
        turn = cv2.Rodrigues(pose[:3, :3])[0]
        predicted = cv2.projectPoints(points, turn, pose[:3, 3], data["matrix"], None)[0]
        squares += np.sum((predicted[:, 0] - pixels) ** 2, axis=1).tolist()
    return float(np.sqrt(np.mean(squares)))


methods = {
    name: hand_eye(getattr(cv2, f"CALIB_HAND_EYE_{name.upper()}"))
    for name in ("Tsai", "Park", "Horaud", "Andreff", "Daniilidis")
} | {
    name: robot_world(getattr(cv2, f"CALIB_ROBOT_WORLD_HAND_EYE_{name.upper()}"))
    for name in ("Shah", "Li")
}
print(json.dumps({name: left_out(solve) for name, solve in methods.items()}))
