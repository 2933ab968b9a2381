"""Kinematic calibration of serial and parallel robots. docs/python.md describes these names."""

from importlib import import_module
from pkgutil import extend_path
from typing import Any

# ROS generates `msg` and `srv` into another folder of this same name.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

# Imported at first use, so that `calib-ros --help` and the messages do not wait for SciPy.
_HOMES = {
    "CalibError": "basics.errors",
    "Calibration": "analysis.calibration",
    "Cell": "estimation.cell",
    "Imperfections": "simulation.imperfections",
    "Model": "estimation.model",
    "Samples": "basics.samples",
    "SimulatedCell": "simulation.simulated_cell",
    "calibrate": "analysis.calibration",
    "cell_from_dict": "formats.cell_file",
    "compare": "analysis.comparison",
    "compensate": "planning.reaching",
    "compensate_path": "planning.path_compensation",
    "inverse_kinematics": "planning.reaching",
    "plan_poses": "planning.pose_plan",
    "Region": "planning.pose_plan",
    "fit": "analysis.calibration",
    "load_calibration": "formats.calibration_file",
    "load_cell": "formats.cell_file",
    "load_samples": "formats.samples.loading",
    "pose_accuracy": "analysis.iso_9283",
    "pivot": "procedures.pivot",
    "save_calibration": "storage.results",
    "save_samples": "formats.samples.table",
    "summary": "report.summary",
    "validate": "analysis.validation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
