"""The cell file's `corrections`: how samples that were recorded with a mistake are to be read."""

from calib_ros.corrections.instrument import InstrumentCorrection
from calib_ros.corrections.joints import JointCorrection
from calib_ros.corrections.rows import RowCorrection
from calib_ros.corrections.section import Corrections

__all__ = ["Corrections", "InstrumentCorrection", "JointCorrection", "RowCorrection"]
