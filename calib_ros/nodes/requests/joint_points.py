"""Sets of joint values in messages, matched to the cell's joints by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError, suggest
from calib_ros.basics.samples import Samples
from calib_ros.msg import JointPoints, Refusal


@dataclass(frozen=True, eq=False)
class Points:
    """A message's values, among which may be those of other joints."""

    names: list[str]
    values: Array  # (N, names)
    own: list[int]  # the cell's joints among the names
    samples: Samples

    @classmethod
    def read(
        cls,
        joint_names: Sequence[str],
        names: Sequence[str],
        positions: Array,
        directions: Sequence[int] = (),
    ) -> Points:
        names = list(names or joint_names)
        for name in joint_names:
            if names.count(name) != 1:
                raise SampleError(
                    f"The request must name the joint '{name}' once. {suggest(name, names)}"
                )
        if (
            not positions.size
            or positions.size % len(names)
            or len(directions) not in (0, positions.size)
        ):
            raise SampleError(
                f"Expected one or more sets of {len(names)} positions, and as many directions or "
                f"none; got {positions.size} and {len(directions)}."
            )
        values, own = positions.reshape(-1, len(names)), [names.index(name) for name in joint_names]
        samples = Samples(tuple(joint_names), values[:, own])
        if len(directions):
            samples = samples.with_directions(np.reshape(directions, values.shape)[:, own])
        return cls(names, values, own, samples)

    @classmethod
    def of(cls, joint_names: Sequence[str], message: JointPoints) -> Points:
        return cls.read(joint_names, message.names, np.array(message.positions), message.directions)

    def replaced(self, joints: Array) -> Array:
        """(N, names): the values, with these (N, J) for the cell's joints."""
        values = np.broadcast_to(self.values, (len(joints), len(self.names))).copy()
        values[:, self.own] = joints
        return values


def points_message(samples: Samples) -> JointPoints:
    directions = samples.directions().astype(int)
    return JointPoints(
        names=list(samples.joint_names),
        positions=samples.joints.ravel().tolist(),
        directions=directions.ravel().tolist() if directions.any() else [],
    )


def refusal_messages(refusals: Mapping[int, str]) -> list[Refusal]:
    return [Refusal(index=index, reason=reason) for index, reason in refusals.items()]
