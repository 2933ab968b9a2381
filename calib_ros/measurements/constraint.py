"""A fixture that holds some of the tool's six coordinates."""

from typing import ClassVar

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.basics.settings import Section
from calib_ros.geometry import rotations
from calib_ros.sensing.grouped import Grouped
from calib_ros.sensing.measurement import COMMON_KEYS, Channel, Residuals, Source
from calib_ros.sensing.scene import Scene

COORDINATES = ("x", "y", "z", "rx", "ry", "rz")
# These entries of a rotation matrix, with these signs, are its rotation vector to first order.
# Unlike that vector's, those of held axes stay zero however far the free axes turn.
_ROWS, _COLUMNS, _SIGNS = np.array([2, 2, 1]), np.array([1, 0, 0]), np.array([1.0, -1.0, 1.0])


class Constraint(Grouped):
    """Within a group, the `constrained` coordinates change only by the established amounts.

    They are taken along and about the world's axes. The amounts are the optional columns
    `amount.<coordinate>`; those of rotations are roll, pitch and yaw.
    """

    quantities: ClassVar = {"position": "m", "rotation": "rad"}
    least_rows = 2
    gives_length = False
    noun = "set"

    def __init__(self, settings: Section) -> None:
        settings.allow(*COMMON_KEYS, "constrained")
        super().__init__(settings)
        if not (chosen := settings.choices("constrained", COORDINATES)):
            raise settings.error("constrained", f"needs one or more of {', '.join(COORDINATES)}.")
        self._held = np.array([name in chosen for name in COORDINATES])
        self._shifts, self._turns = np.flatnonzero(self._held[:3]), np.flatnonzero(self._held[3:])
        held_names = [name for name in COORDINATES if name in chosen]
        self.sources = (Source("gauge", "gauge", tuple(f"amount.{n}" for n in held_names), True),)
        self.unknowns = {COORDINATES[axis]: "m" for axis in self._shifts}
        if len(self._turns):
            self.unknowns = {**self.unknowns, **dict.fromkeys(COORDINATES[3:], "rad")}
        # Only a free turn about another axis tells the tool's points apart along a held one.
        self.sees_tool_point = any(
            axis != turn and not self._held[3 + turn] for axis in self._shifts for turn in range(3)
        )

    def channels(self) -> tuple[Channel, ...]:
        sizes = {"position": len(self._shifts), "rotation": len(self._turns)}
        return tuple(self.channel(quantity, size) for quantity, size in sizes.items() if size)

    def compare(self, poses: Array, readings: Array, artefacts: Array) -> Residuals:
        shifts = len(self._shifts)
        values, d_poses = np.empty(readings.shape), np.zeros((*readings.shape, 6))
        d_artefacts = np.zeros((*readings.shape, len(self.unknowns)))
        values[:, :shifts] = (
            poses[:, 0, self._shifts, 3] - artefacts[:, :shifts] - readings[:, :shifts]
        )
        d_poses[:, :shifts] = np.eye(6)[self._shifts]
        d_artefacts[:, :shifts, :shifts] = -np.eye(shifts)
        if len(self._turns):
            moved, attitude = self._established_turns(readings), artefacts[:, shifts:]
            wanted = moved @ rotations.from_rotation_vector(attitude)
            turn = poses[:, 0, :3, :3] @ rotations.transposed(wanted)
            rows, columns, signs = _ROWS[self._turns], _COLUMNS[self._turns], _SIGNS[self._turns]
            values[:, shifts:] = signs * turn[:, rows, columns]
            slopes = signs[:, None] * np.cross(
                rotations.transposed(turn)[:, columns], np.eye(3)[rows]
            )
            d_poses[:, shifts:, 3:] = slopes
            d_artefacts[:, shifts:, shifts:] = (
                -slopes @ turn @ moved @ rotations.left_jacobian(attitude)
            )
        return Residuals(values, d_poses, d_artefacts)

    def start(self, group: str, poses: Array, readings: Array) -> Array:
        values = np.median(poses[:, self._shifts, 3] - readings[:, : len(self._shifts)], axis=0)
        if not len(self._turns):
            return values
        attitudes = rotations.transposed(self._established_turns(readings)) @ poses[:, :3, :3]
        central = attitudes[np.argmax(np.sum(attitudes * attitudes.mean(axis=0), axis=(1, 2)))]
        if len(self._turns) == 1:
            # One held rotation keeps some axis of the tool square to one of the world. Find it.
            [row], [column] = _ROWS[self._turns], _COLUMNS[self._turns]
            square = attitudes[:, row].T @ attitudes[:, row] / len(poses)
            axis = np.linalg.solve(square + 1e-4 * np.eye(3), central[column])
            axis /= np.linalg.norm(axis)
            central = rotations.nearest_rotation(np.outer(np.eye(3)[column], axis) + 1e-6 * central)
        return np.concatenate([values, rotations.to_rotation_vector(central)])

    def simulate_group(self, scene: Scene, anchor: Array, count: int) -> Samples:
        amounts = np.zeros((count, len(self.columns)))
        fixture = self.start("", anchor[None], amounts[:1])
        noise = np.hstack(
            [scene.noise(count, channel.size, unit=channel.unit) for channel in self.channels()]
        )

        def errors(poses: Array, rows: Array) -> tuple[Array, Array]:
            found = self.compare(poses[:, None], amounts[rows], np.tile(fixture, (len(rows), 1)))
            return found.values - noise[rows], found.d_poses

        return scene.reach(count, errors)

    def _established_turns(self, readings: Array) -> Array:
        return rotations.from_rpy(readings[:, len(self._shifts) :] @ np.eye(3)[self._turns])
