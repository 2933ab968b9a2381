"""A cell whose robot differs from its drawing, seen by a noisy tracker."""

from __future__ import annotations

import numpy as np

from calib_ros.analysis.calibration import Calibration
from calib_ros.analysis.verdict import Verdict
from calib_ros.arrays import Array
from calib_ros.errors import CellError, UnreachableError
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.fit import Fit
from calib_ros.estimation.model import Model
from calib_ros.geometry import rotations, transforms
from calib_ros.mechanisms.robot import BASE, TOOL
from calib_ros.parameters import Parameter, Role, nominal_values
from calib_ros.samples import Samples, concatenate

# One sigma of a base or tool about its nominal value, in metres and radians.
_MOUNTING_ERROR = 0.005
_UNSTATED_TOOL_OFFSET = 0.03
_UNSTATED_TRACKER_DISTANCE = 1.0


class SimulatedCell:
    """`truth` is the hidden robot. Each parameter that the cell identifies is drawn from its
    tolerance. Where the cell gives no `base`, the tracker stands anywhere and faces any way.

    The noise is one sigma on each axis, in metres and radians.
    """

    def __init__(
        self,
        cell: Cell,
        *,
        seed: int = 0,
        position_noise: float = 5e-5,
        rotation_noise: float = 2e-4,
        error_scale: float = 1.0,
    ) -> None:
        if not all(0 <= size < np.inf for size in (position_noise, rotation_noise, error_scale)):
            raise CellError("The simulated noise and error scale must be finite, and not negative.")
        if seed < 0:
            raise CellError(f"The seed must not be negative, but is {seed}.")
        self.cell = cell
        self._generator = np.random.default_rng(seed)
        self._noise = np.repeat([position_noise, rotation_noise], 3)
        self.truth = Model.exact(cell, _hidden_values(cell, self._generator, error_scale))

    def random_joints(self, count: int) -> Array:
        """(count, J), which both the true robot and the drawn one can reach."""
        robot, found = self.cell.robot, np.empty((0, len(self.cell.joint_names)))
        for _ in range(20):
            joints = robot.mechanism.random_joints(self._generator, count)
            for values in (self.truth.values, nominal_values(robot.parameters)):
                joints = joints[
                    np.isfinite(robot.tip_poses(values, self.truth.rows(joints))[:, 0, 0])
                ]
            found = np.concatenate([found, joints])
            if len(found) >= count:
                return found[:count]
        raise UnreachableError("The simulated robot cannot be assembled. Lower its tolerances.")

    def tracked(self, world_from_tool: Array) -> Array:
        """(N, 4, 4) poses as the tracker reports them."""
        noise = self._generator.normal(size=(len(world_from_tool), 6)) * self._noise
        return transforms.displaced(world_from_tool, noise)

    def samples(self, count: int) -> Samples:
        """`count` samples at random poses, for each of the cell's measurements."""
        parts = []
        for measurement in self.cell.measurements:
            joints = self.random_joints(count)
            readings = measurement.read(self.tracked(self.truth.poses(joints)))
            columns = dict(zip(measurement.columns, readings.T, strict=True))
            several = len(self.cell.measurements) > 1
            labels = {"measurement": np.full(count, measurement.name)} if several else {}
            parts.append(Samples(self.cell.joint_names, joints, columns, labels))
        return concatenate(parts)

    def truth_as_calibration(self) -> Calibration:
        """The truth in the form of a result, for whatever reads one."""
        fit = Fit(self.truth, {}, {}, (), equations=0, rank=0, converged=True, iterations=0)
        nothing = Samples(self.cell.joint_names, np.empty((0, len(self.cell.joint_names))))
        return Calibration(fit, nothing, None, Verdict(warnings=("This is a simulator's truth.",)))


def _hidden_values(cell: Cell, generator: np.random.Generator, error_scale: float) -> Array:
    parameters = cell.parameters()
    nominal = nominal_values(parameters)
    sizes = np.array([_error_size(parameter) for parameter in parameters])
    values = nominal + error_scale * sizes * generator.normal(size=len(parameters))
    if "base" not in cell.document:
        anywhere = transforms.from_parts(
            rotations.from_quaternion(generator.normal(size=4)),
            _UNSTATED_TRACKER_DISTANCE * generator.normal(size=3),
        )
        values[BASE] = cell.robot.base.values(anywhere)
    if "tool" not in cell.document:
        values[TOOL][:3] = _UNSTATED_TOOL_OFFSET * generator.normal(size=3)
    values = np.clip(values, [p.lower for p in parameters], [p.upper for p in parameters])
    return np.where([parameter.free for parameter in parameters], values, nominal)


def _error_size(parameter: Parameter) -> float:
    return (
        min(parameter.sigma, _MOUNTING_ERROR) if parameter.role is Role.FRAME else parameter.sigma
    )
