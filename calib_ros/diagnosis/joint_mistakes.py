"""The mistakes that people make with joint values, each as the correction that undoes it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import nominal_values
from calib_ros.corrections import JointCorrection
from calib_ros.diagnosis.reading import Reading
from calib_ros.kinematics.mechanism import Mechanism
from calib_ros.mechanisms.urdf_chain import UrdfChain
from calib_ros.urdf.tree import Tree

DEGREE, MILLIMETRE = np.pi / 180, 1e-3
GAIN_STEP = 2**0.5
_GAINS = (*GAIN_STEP ** np.array([-4, -3, -2, -1, -0.4, 0.4, 1, 2, 3, 4]), 0.1, 10.0)
_ALL_SIGNS = 7  # with more joints, only a few are reversed, or all but a few


@dataclass(frozen=True, eq=False)
class JointMistakes:
    mechanism: Mechanism
    ranges: Array  # (J, 2): the limits, or else where the mechanism usually works

    @classmethod
    def of(cls, mechanism: Mechanism) -> JointMistakes:
        limits = mechanism.joints.limits
        if mechanism.joints.are_limited:
            return cls(mechanism, limits)
        usual = mechanism.random_joints(np.random.default_rng(0), 20)
        spans = np.column_stack([usual.min(axis=0), usual.max(axis=0)])
        return cls(mechanism, np.where(np.isfinite(limits), limits, spans))

    @property
    def count(self) -> int:
        return len(self.ranges)

    def excess(self, joints: Array) -> Array:
        """(...,) of (..., N, J): how far the worst joint is typically out of range, in ranges."""
        own, (lower, upper) = self.mechanism.joints, self.ranges.T
        # A serial chain's turning joint can stand anywhere, and may be recorded a turn on.
        is_open = ~own.slides & (not self.mechanism.inner_joints.names)
        widths = np.maximum(upper - lower, np.where(is_open, 2 * np.pi / abs(own.scale), 1e-9))
        beyond = np.maximum(np.maximum(lower - joints, joints - upper), 0.0)
        return (beyond.mean(axis=-2) / widths).max(axis=-1)

    def breach(self, joints: Array) -> float:
        """The largest share of a joint's (N, J) values that lies clearly outside its limits."""
        lower, upper = self.mechanism.joints.limits.T
        margin = 0.02 * np.diff(self.ranges)[:, 0]
        return float(((joints < lower - margin) | (joints > upper + margin)).mean(axis=0).max())

    def units(self) -> Iterator[Reading]:
        own = self.mechanism.joints
        for_turns = (1.0, DEGREE, 1 / DEGREE) if not own.slides.all() else (1.0,)
        for_slides = (1.0, MILLIMETRE, 1 / MILLIMETRE) if own.slides.any() else (1.0,)
        for turn in for_turns:
            for slide in for_slides:
                if (turn, slide) != (1, 1):
                    yield scaled(np.where(own.slides, slide, turn), 0.5)
        # Counts or revolutions were expected, and metres or radians came.
        if (own.scale != 1).any():
            yield scaled(1 / own.scale, 0.5)

    def signs(self) -> Iterator[Reading]:
        for size in range(1, self.count + 1):
            if self.count <= _ALL_SIGNS or min(size, self.count - size) <= 2:
                for joints in combinations(range(self.count), size):
                    signs = np.where(np.isin(range(self.count), joints), -1.0, 1.0)
                    yield scaled(signs, 1 + 0.2 * (size - 1))
        # A slide may count from the other end of its stroke.
        own = self.mechanism.joints
        ends = np.where(
            own.slides & np.isfinite(own.limits).all(axis=1), self.ranges.sum(axis=1), 0
        )
        for chosen in self._singly_and_all(ends != 0):
            yield Reading(JointCorrection(np.diag(1.0 - 2 * chosen), ends * chosen), cost=1.3)

    def orders(self) -> Iterator[Reading]:
        own = list(range(self.count))
        orders = {(*own[shift:], *own[:shift]): 1.0 for shift in own[1:]}
        for first, last in combinations(own, 2):
            swapped, run = own.copy(), own[first : last + 1]
            swapped[first], swapped[last] = last, first
            orders.setdefault(tuple(swapped), 1.0)
            for turned in (run[1:] + run[:1], run[-1:] + run[:-1]):
                orders.setdefault((*own[:first], *turned, *own[last + 1 :]), 1.3)
        for shift in own:
            orders.setdefault(tuple((shift - joint) % self.count for joint in own), 1.3)
        for order, cost in orders.items():
            # Of the shifts that a symmetric robot cannot tell apart, one place is the likeliest.
            is_far = len({(a - b) % self.count for a, b in zip(order, own, strict=True)}) == 1 and (
                1 < order[0] < self.count - 1
            )
            matrix = np.eye(self.count)[list(order)]
            yield Reading(JointCorrection(matrix, np.zeros(self.count)), cost=cost + 0.3 * is_far)

    def zeros(self) -> Iterator[Reading]:
        own, eye = self.mechanism.joints, np.eye(self.count)
        for joint in np.flatnonzero(~own.slides):
            for turn in np.array([0.5, -0.5, 1, -1]) * np.pi / own.scale[joint]:
                yield Reading(JointCorrection(eye, turn * eye[joint]), cost=1.1)

    def strokes(self, joints: Array) -> Iterator[Reading]:
        """Whole lengths taken for strokes, or the other way round."""
        own, eye = self.mechanism.joints, np.eye(self.count)
        if (lengths := leg_lengths(self.mechanism)).any():
            yield Reading(JointCorrection(eye, -lengths), cost=1.0)
        if own.slides.all() and self.excess(joints) > 0.5:
            to_the_middle = float(f"{np.mean(self.ranges.mean(axis=1) - joints):.3g}")
            yield Reading(JointCorrection(eye, np.full(self.count, to_the_middle)), cost=1.5)

    def couplings(self) -> Iterator[Reading]:
        own = self.mechanism.joints
        for joint, other in permutations(np.flatnonzero(~own.slides).tolist(), 2):
            for sign in (1, -1) if abs(joint - other) <= 2 else ():
                yield coupled(self.count, joint, other, sign * own.scale[other] / own.scale[joint])

    def tips(self) -> Iterator[Reading]:
        """The chain may end at a finger, while the target is on the hand."""
        is_chain = isinstance(self.mechanism, UrdfChain) and not self.mechanism.moves_base[-1]
        if is_chain and self.count > 1:
            tree = Tree.from_text(self.mechanism.urdf(nominal_values(self.mechanism.parameters)))
            stilled = scaled(np.append(np.ones(self.count - 1), 0.0), 1.0)
            yield replace(stilled, tip=tree.joints[self.mechanism.joints.names[-1]].parent)

    def units_for(self, joints: Array) -> Iterator[Reading]:
        """Of `units`, those that shrink only joints whose (N, J) values are out of range."""
        is_in_range = (np.abs(joints) < 3 * np.abs(self.ranges).max(axis=1)).all(axis=0)
        for reading in self.units():
            shrunk = np.abs(reading.joints.scales) < 0.5 if reading.joints else is_in_range
            if not (shrunk.any() and is_in_range[shrunk].all()):
                yield reading

    def gain_groups(self) -> Iterator[Array]:
        """(J,) masks of the joints that may share one wrong lead or gear ratio."""
        yield from np.eye(self.count, dtype=bool)
        slides = self.mechanism.joints.slides
        yield from (kind for kind in (slides, ~slides) if kind.sum() > 1)

    def gains(self) -> Iterator[tuple[Array, float]]:
        """A coarse grid: which joints, and by how much."""
        return ((group, gain) for group in self.gain_groups() for gain in _GAINS)

    def _singly_and_all(self, allowed: Array) -> Iterator[Array]:
        yield from np.eye(self.count, dtype=bool)[allowed]
        if allowed.sum() > 1:
            yield allowed


def scaled(factors: Array, cost: float) -> Reading:
    return Reading(JointCorrection(np.diag(factors), np.zeros(len(factors))), cost=cost)


def geared(group: Array, gain: float) -> Reading:
    return scaled(np.where(group, gain, 1.0), 1.6)


def coupled(count: int, joint: int, other: int, factor: float) -> Reading:
    matrix = np.eye(count)
    matrix[joint, other] = factor
    return Reading(JointCorrection(matrix, np.zeros(count)), cost=1.2)


def leg_lengths(mechanism: Mechanism) -> Array:
    """(J,): each leg's length at the joint value 0, in the joint's unit; zero for other joints."""
    nominal = {parameter.name: parameter.nominal for parameter in mechanism.parameters}
    joints = mechanism.joints
    return np.array([nominal.get(f"{name}.length", 0.0) for name in joints.names]) / joints.scale
