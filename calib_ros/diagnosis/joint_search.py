"""The readings of the joint values that explain the samples best, by a greedy search."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.diagnosis.joint_mistakes import GAIN_STEP, JointMistakes, geared
from calib_ros.diagnosis.reading import Reading

# From (C, N, J) joint values to (C,) logarithms of their misfits.
Screen = Callable[[Array], Array]

_ROUNDS = 3  # and so mistakes at once
_GOOD = np.log(0.02)  # what is left then is for the next diagnosis
_FAIR = np.log(0.1)
_PROGRESS = 0.15
_PRICE = 0.15  # of one more mistake, in the logarithm of the misfit
_TIED = 0.3
_MOST_TIED = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    reading: Reading
    score: float
    rank: float  # with the price of its mistakes
    geared: Array | None = None  # (J,): the joints whose gain is only roughly known


class JointSearch:
    def __init__(self, mistakes: JointMistakes, joints: Array, screen: Screen) -> None:
        self._mistakes, self._joints, self._screen = mistakes, joints, screen
        self._seen: set[bytes] = set()
        self._widest = float(np.clip(mistakes.excess(joints), 0.5, 3.0))
        [self.as_is] = self.tried([Reading()])

    def best(self) -> list[Candidate]:
        """The best reading and those that tie with it, the simplest first."""
        mistakes = self._mistakes
        units = [Reading(), *mistakes.units_for(self._joints)]
        units += [u.then(each) for u in units for each in mistakes.strokes(self._values(u))]
        pool = [self.as_is, *self.tried(units)]
        # Values far out of range are in other units, even if a second mistake hides the gain.
        in_range = min(pool, key=lambda each: float(mistakes.excess(self._values(each.reading))))
        ends, leader = self.tried(mistakes.tips()), min(pool, key=_rank)
        starts = [leader] if leader.score < _FAIR else [in_range, self.as_is]
        for start in dict.fromkeys(starts):
            for _ in range(_ROUNDS):
                found = [start, *self._neighbours(start)]
                pool, leader = pool + found[1:], min(found, key=_rank)
                if leader.score < _GOOD or not leader.rank < start.rank - _PROGRESS:
                    break
                start = leader
        pool += ends
        leader = min(pool, key=_rank)
        tied = [each for each in pool if each.score < leader.score + _TIED]
        tied = [each for each in tied if each.reading.cost < leader.reading.cost + 1.9]
        return sorted(tied, key=lambda each: each.rank - each.score)[:_MOST_TIED]

    def tried(self, readings: Iterable[Reading], geared: Array | None = None) -> list[Candidate]:
        """Those that are new and can be reached, with their scores."""
        fresh, values = [], []
        for reading in readings:
            joints = self._values(reading)
            if (key := joints[:3].round(9).tobytes()) not in self._seen:
                self._seen.add(key)
                fresh.append(reading)
                values.append(joints)
        if not fresh:
            return []
        stacked, scores = np.array(values), np.full(len(fresh), np.inf)
        # A closed chain takes long to find that it cannot be assembled.
        if (
            near := (self._mistakes.excess(stacked) <= self._widest) | [not r for r in fresh]
        ).any():
            scores[near] = self._screen(stacked[near])
        return [
            Candidate(reading, score, score + self._price(reading, joints), geared)
            for reading, joints, score in zip(fresh, values, scores.tolist(), strict=True)
            if np.isfinite(score) or not reading
        ]

    def _neighbours(self, start: Candidate) -> list[Candidate]:
        mistakes, before = self._mistakes, start.reading
        steps = [*mistakes.signs(), *mistakes.orders(), *mistakes.couplings()]
        found = self.tried(map(before.then, steps), start.geared)
        zeros = self.tried(map(before.then, mistakes.zeros()), start.geared)
        # The zero of a first or last joint only turns the base or the tool.
        found += [each for each in zeros if abs(each.score - start.score) > 0.02]
        if start.geared is None and min(e.score for e in [start, *found]) > _GOOD:
            found += self._best_gain(before)
        return found

    def _best_gain(self, before: Reading) -> list[Candidate]:
        """From a coarse grid, and then from ever finer ones about its best."""
        grid: Sequence[tuple[Array, float]] = list(self._mistakes.gains())
        best: list[Candidate] = []
        for spacing in GAIN_STEP ** np.array([1 / 4, 1 / 16, 1 / 64]):
            readings = [before.then(geared(*each)) for each in grid]
            if not (found := self.tried(readings)):
                break
            leader = min(found, key=_rank)
            if not best or leader.rank < best[0].rank:
                group, gain = grid[[each is leader.reading for each in readings].index(True)]
                best = [Candidate(leader.reading, leader.score, leader.rank, group)]
            grid = [(group, gain * spacing**step) for step in (-3, -2, -1, 1, 2, 3)]
        return best

    def _price(self, reading: Reading, joints: Array) -> float:
        return _PRICE * (reading.cost + 2 * self._mistakes.breach(joints))

    def _values(self, reading: Reading) -> Array:
        return reading.joints.values(self._joints) if reading.joints else self._joints


def _rank(candidate: Candidate) -> float:
    return candidate.rank
