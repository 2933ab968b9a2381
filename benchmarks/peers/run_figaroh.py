"""figaroh on the arm of arm_speed.py. Prints its time and its predictions."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from figaroh.calibration.base_calibration import BaseCalibration
from figaroh.calibration.calibration_tools import calc_updated_fkm
from figaroh.tools.robot import Robot


class ArmCalibration(BaseCalibration):
    """figaroh asks for a subclass with the robot's own residuals."""

    def cost_function(self, var):
        # For positions alone this has the minimum of figaroh's log-map residuals, and is faster.
        return self.get_pose_from_measure(var) - self.PEE_measured


def prepared(robot, data, folder):
    """figaroh takes its settings and its samples from files."""
    table, settings = folder / "samples.csv", folder / "settings.yaml"
    header = ",".join([*robot.model.names.tolist()[1:], "x1", "y1", "z1"])
    rows = np.column_stack([data["joints"], data["positions"]])
    np.savetxt(table, rows, delimiter=",", header=header, comments="")
    task = {
        "type": "kinematic_calibration",
        "kinematics": {"base_frame": "base_link", "tool_frame": "flange"},
        "parameters": {"calibration_level": "full_params"},
        "measurements": {"markers": [{"measurable_dof": [True] * 3 + [False] * 3}]},
        "data": {"source_file": str(table)},
    }
    settings.write_text(json.dumps({"robot": {"name": "arm"}, "tasks": {"calibration": task}}))
    calibration = ArmCalibration(robot, str(settings))
    # The file has no keys for these. Like calib_ros, figaroh then fits base and tool too.
    calibration.calib_config.update(known_baseframe=False, known_tipframe=False)
    calibration.initialize()
    return calibration


data, urdf = np.load(sys.argv[1]), Path(sys.argv[2])
robot = Robot(str(urdf), package_dirs=str(urdf.parent))
with tempfile.TemporaryDirectory() as scratch:
    calibration = prepared(robot, data, Path(scratch))
start = time.perf_counter()
# The fit inside solve(), without its statistics and its printed report.
result, _ = calibration.solve_optimisation()
seconds = time.perf_counter() - start
if not result.success:
    sys.exit(f"figaroh did not converge: {result.message}")
new_joints = data["new_joints"]
config = {**calibration.calib_config, "NbSample": len(new_joints)}
by_axis = calc_updated_fkm(robot.model, robot.data, result.x, new_joints, config).reshape(3, -1)
print(json.dumps({"seconds": seconds, "predicted": by_axis.T.tolist()}))
