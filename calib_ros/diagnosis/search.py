"""Readings of the joints and the instrument under which a given geometry fits far better."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import nominal_values
from calib_ros.basics.samples import Samples
from calib_ros.diagnosis import contact_screen, instrument_mistakes, tracker_screen
from calib_ros.diagnosis.instrument_mistakes import UNIT_SCALES, rescaled, unit_near
from calib_ros.diagnosis.joint_mistakes import JointMistakes
from calib_ros.diagnosis.joint_search import Candidate, JointSearch
from calib_ros.diagnosis.misfit import NO_FIT, Misfit, misfit
from calib_ros.diagnosis.reading import OF_JOINTS, OF_TOOL, Reading, angles_of, can_turn, varied
from calib_ros.diagnosis.subsets import Subset
from calib_ros.estimation.problem import Problem
from calib_ros.geometry import transforms
from calib_ros.sensing.measurement import Sightings

_TIED = 0.25  # in the logarithm of the misfit
_MOST_TIED = 5
_PLAINER = 1.7  # mistakes fewer, at which a tie needs no fit to decide it
LEAST_SWING = 0.02  # radians; a tool that turns less does so only by its errors
_OTHER_SCALE = 0.015
_EXPLAINED = 0.25  # the most misfit of a reading that is worth naming
_ENOUGH = 0.02  # a misfit that the tolerances of a real robot can cause


@dataclass(frozen=True, eq=False)
class Found:
    reading: Reading
    misfit: Misfit
    geared: Array | None = None  # (J,): joints whose gain is only roughly known


class Search:
    """`geometry` holds the robot's parameters but for base and tool."""

    def __init__(self, subset: Subset, geometry: Mapping[str, float]) -> None:
        self.subset, self._geometry = subset, geometry
        self._cell, self._samples = subset.cell, subset.samples
        parameters = self._cell.robot.parameters
        self._values = nominal_values(parameters)
        self._values[len(parameters) - len(geometry) :] = list(geometry.values())
        self._best_match = np.inf  # of the positions, under any reading of the joints so far

    @cached_property
    def as_is(self) -> Misfit:
        return misfit(self._cell, self._samples, self._geometry)

    def better(self, least_gain: float, *, only_joints: Array | None = None) -> list[Found]:
        """The reading that lowers some misfit by that ratio, and those that tie with it.

        With (J,) `only_joints`, just their signs and the forms of rotations are tried.
        """
        with np.errstate(all="ignore"):
            as_is, *others = self._of_joints(only_joints)
            is_brief = only_joints is not None
            found = [each for one in others for each in self._tried(one, is_brief=is_brief)]
            # The joints as recorded are tried last, so that a better match can rule them out.
            found = [*self._tried(as_is, is_brief=is_brief), *found]
        found = [
            each
            for each in found
            if each.misfit.worst < _EXPLAINED and each.misfit.gain_over(self.as_is) > least_gain
        ]
        best = min((each.misfit for each in found), key=lambda m: m.level, default=NO_FIT)
        tied = [each for each in found if each.misfit.level < best.level + _TIED]
        tied.sort(key=lambda each: each.reading.cost)
        tied = [each for each in tied if each.reading.cost < tied[0].reading.cost + _PLAINER]
        return varied(tied, lambda each: each.reading)[:_MOST_TIED]

    def _tried(self, candidate: Candidate, *, is_brief: bool) -> Iterator[Found]:
        for variants in self._of_instrument(candidate, is_brief=is_brief):
            least = np.inf
            for reading in filter(None, map(candidate.reading.then, variants)):
                own = misfit(*reading.applied(self._cell, self._samples), self._geometry)
                yield Found(reading, own, candidate.geared)
                least = min(least, own.worst)
                # Another scale changes the misfit by no more than it changes the lengths.
                if least > _EXPLAINED + abs((reading.camera or reading).scale - 1):
                    break
            # A second mistake that small is left for the next diagnosis.
            if candidate.reading and least < _ENOUGH and not variants[-1]:
                return

    def _of_joints(self, only: Array | None) -> list[Candidate]:
        as_is = Candidate(Reading(), np.inf, np.inf)
        forms = [*instrument_mistakes.table_angle_mistakes(self._cell, self._samples, OF_JOINTS)]
        found = []
        if forms:
            joints = np.array([each.applied(self._cell, self._samples)[1].joints for each in forms])
            scores = self._screen(joints)
            ranks = scores + 0.1 * np.array([each.cost for each in forms])
            found = [Candidate(forms[i], scores[i], ranks[i]) for i in np.argsort(ranks)[:2]]
        if only is not None and not only.any():
            return [as_is, *found]
        mistakes = JointMistakes.of(self._cell.robot.mechanism)
        search = JointSearch(mistakes, self._samples.joints, self._screen)
        if only is None:
            return [as_is, *found, *(each for each in search.best() if each.reading)]
        steps = [*mistakes.signs(), *mistakes.orders(), *mistakes.couplings()]
        tried = search.tried(each for each in steps if _changes_only(each, only))
        return [as_is, *found, *sorted(tried, key=lambda each: each.rank)[:2]]

    def _screen(self, joints: Array) -> Array:
        if self.subset.seen is None:
            return contact_screen.scores(Problem(self._cell, self._samples), self._values, joints)
        return tracker_screen.scores(self._tips(joints), self.subset.seen)

    def _tips(self, joints: Array) -> Array:
        """(C, N, 4, 4) of (C, N, J)."""
        stacked = Samples(self._cell.joint_names, joints.reshape(-1, joints.shape[-1]))
        return self._cell.robot.tip_poses(self._values, stacked).reshape(*joints.shape[:2], 4, 4)

    def _of_instrument(self, candidate: Candidate, *, is_brief: bool) -> Iterator[list[Reading]]:
        """Lists of readings that differ only in scale, with the best fitting first."""
        if (seen := self.subset.seen) is None:
            yield [Reading()]
            for each in () if is_brief else self._cell.measurements:
                if any(source.kind == "gauge" for source in each.sources):
                    yield from ([mirror] for mirror in instrument_mistakes.mirrors(each))
                    yield from ([rescaled(each, scale)] for scale in UNIT_SCALES)
            return
        if is_brief and seen.orientations is None and not candidate.reading:
            return
        joints = candidate.reading.applied(self._cell, self._samples)[1].joints
        tips = self._tips(joints[None])
        if not np.isfinite(tips).all():
            return
        ways = {seen.from_tool: tips, not seen.from_tool: transforms.inverse(tips)}
        if is_brief or not can_turn(self.subset.measurement):
            del ways[True]
        matches = {
            turned: tracker_screen.similarity(t, seen.positions) for turned, t in ways.items()
        }
        least = min(float(each.misfit[0]) for each in matches.values())
        self._best_match = min(self._best_match, least)
        if candidate.reading and least > 2 * self._best_match and self._best_match < _EXPLAINED:
            return
        if least > _EXPLAINED and self._best_match < _ENOUGH:
            return
        for turned, match in matches.items():
            # Where the positions say little, as on a pan-tilt head, every way is tried.
            if match.misfit[0] > 2 * least and least < _EXPLAINED:
                continue
            variants = [Reading(), *self._of_rotations(ways[turned][0], match.turn[0], seen)]
            scales = [[Reading()]]
            if not is_brief:
                variants += instrument_mistakes.mirrors(self.subset.measurement)
                scales = self._scales(float(match.scale[0]), is_sure=least < _EXPLAINED)
            way = Reading(inverted=turned, cost=float(turned))
            for one, own in product(variants, scales):
                yield [way.then(one).then(other) for other in own]

    def _scales(self, scale: float, *, is_sure: bool) -> list[list[Reading]]:
        measurement = self.subset.measurement
        if not is_sure or not scale > 0:
            # Even a poor match gives the order of magnitude.
            return [[Reading()]] + [[rescaled(measurement, 1e-3)]] * (not scale > 0.1)
        if (unit := unit_near(scale)) is not None:
            return [[rescaled(measurement, unit)]]
        other = [rescaled(measurement, scale)] * (abs(scale - 1) > _OTHER_SCALE)
        return [other + [Reading()] * (abs(scale - 1) < 0.3)]

    def _of_rotations(self, tips: Array, turn: Array, seen: Sightings) -> list[Reading]:
        """The few readings of the orientations that suit the positions clearly better."""
        if seen.orientations is None or "qw" not in self.subset.measurement.columns:
            return []
        if (swings := transforms.swings(seen.orientations))[0] < LEAST_SWING:
            return []
        # Other forms differ from the right one by at least the product of two of its angles.
        least_square = swings[1] ** 2 + swings[2] ** 2 - swings[0] ** 2
        as_is = tracker_screen.orientation_misfits(tips, turn, seen.orientations[None])[0]
        if as_is < 0.15 * min(least_square, 0.1):
            return []
        readings, turns = self._other_rotations
        own, *sizes = tracker_screen.orientation_misfits(tips, turn, turns)
        ranks = np.log(np.add(sizes, 1e-9)) + 0.1 * np.array([each.cost for each in readings])
        return [
            readings[i] for i in np.argsort(ranks)[:3] if sizes[i] < min(own / 1.2, 2 * min(sizes))
        ]

    @cached_property
    def _other_rotations(self) -> tuple[list[Reading], Array]:
        """Each reading of the orientations, and what it gives, after those that were recorded."""
        cell, samples, seen = self._cell, self._samples, self.subset.seen
        assert seen is not None
        readings = [*instrument_mistakes.quaternion_mistakes(cell)]
        if OF_TOOL in angles_of(cell, samples):
            readings = [*instrument_mistakes.table_angle_mistakes(cell, samples, OF_TOOL)]
        else:
            readings += instrument_mistakes.euler_mistakes(cell)
        bare, measurement = replace(samples, labels={}), self.subset.measurement
        others = [measurement.sightings(r.applied(cell, bare)[1], seen.rows) for r in readings]
        return readings, np.array(
            [each.orientations for each in (seen, *others) if each is not None]
        )


def _changes_only(reading: Reading, joints: Array) -> bool:
    assert reading.joints is not None
    return not (reading.joints.matrix != np.eye(len(joints)))[~joints].any()
