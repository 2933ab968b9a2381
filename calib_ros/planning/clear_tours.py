"""Tours whose straight moves are free of collisions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import UnreachableError
from calib_ros.basics.samples import Samples
from calib_ros.planning.collisions import Collisions
from calib_ros.planning.tours import approaches, short_tour

_PLACES = 8  # in a tour, that are tried for a pose


class ClearTour:
    """An `order` of some of the candidates, with no collision on the way."""

    def __init__(self, candidates: Samples, chosen: Sequence[int], collisions: Collisions) -> None:
        """It holds as many of the `chosen` as it can reach."""
        self._collisions, self._poses = collisions, candidates.joints
        self._entries = approaches(candidates, collisions.joints)
        self._scaled = candidates.joints / collisions.joints.small_step
        order = np.array(chosen, dtype=int)[short_tour(self._scaled[list(chosen)])]
        breaks = np.flatnonzero(~self._are_clear(order[:-1], order[1:]))
        self.order: list[int] = max(np.split(order, breaks + 1), key=len).tolist()
        left = [index for index in order.tolist() if index not in self.order]
        for _ in range(2):  # one pose may open the way to another
            left = [index for index in left if not self.add(index)]

    def add(self, index: int) -> bool:
        """Put that candidate where it lengthens the tour least, if it can be reached."""
        order, scaled = np.array(self.order), self._scaled
        away = np.abs(scaled[order] - scaled[index]).max(axis=1)
        saved = np.abs(np.diff(scaled[order], axis=0)).max(axis=1, initial=0.0)
        detours = np.concatenate([away[:1], away[:-1] + away[1:] - saved, away[-1:]])
        for place in np.argsort(detours)[:_PLACES].tolist():
            way = np.array([*order[max(place - 1, 0) : place], index, *order[place : place + 1]])
            if self._are_clear(way[:-1], way[1:]).all():
                self.order.insert(place, index)
                return True
        return False

    def reaches(self, indices: Array) -> Array:
        """Whether a straight move leads to each of those candidates from a pose near it."""
        order, found = np.array(self.order), np.zeros(len(indices), dtype=bool)
        distances = np.abs(self._scaled[indices, None] - self._scaled[order]).max(axis=2)
        for starts in order[np.argsort(distances, axis=1)[:, :_PLACES].T]:
            found[~found] = self._are_clear(starts[~found], indices[~found])
        return found

    def _are_clear(self, starts: Array, ends: Array) -> Array:
        return np.asarray(self._collisions.of_moves(self._poses[starts], self._entries[ends]) == "")


def with_way_in(stops: list[Array], present: Array, collisions: Collisions) -> list[Array]:
    """`stops`, as `stops_of` gives them. Raises unless every move is clear.

    If the move to the first is not, the robot joins the tour further on and follows it backwards.
    """
    path = np.vstack(stops)
    pose_of = np.repeat(np.arange(len(stops)), [len(each) for each in stops])
    moves = collisions.of_moves(np.vstack([path[:1], path[:-1]]), path)
    if len(blocked := np.flatnonzero(moves != "")):
        raise UnreachableError(
            f"A collision at, or on the way to, row {pose_of[blocked[0]]} (counted from 0): "
            f"{moves[blocked[0]]}. Plan the poses with this cell file."
        )
    if found := collisions.of_moves(present[None], present[None])[0]:
        raise UnreachableError(f"The robot stands too near a collision: {found}. Jog it clear.")
    for index in range(len(path)):
        if not collisions.of_moves(present[None], path[index][None])[0]:
            return [np.vstack([path[index:0:-1], stops[0]]), *stops[1:]]
    raise UnreachableError(
        "No pose can be reached straight from here. Jog the robot nearer to one."
    )
