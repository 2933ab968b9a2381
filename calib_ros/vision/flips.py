"""Which way round a symmetric target was in each image. The robot's own rotations tell."""

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations

_ANCHORS, _SEEDS = 24, 4
_AGREES = 0.15  # the most that distances between rotations may typically differ, about in radians


def steady_ways(seen: Array, tips: Array, turns: Array) -> Array:
    """(N,): which of the (S, 3, 3) `turns` makes each of the (N, 3, 3) `seen` rotations agree with
    the robot's. The angle between two poses is the same for both, whatever base and tool are.

    Where no choice agrees, something else is wrong, and nothing is turned.
    """
    count, none = len(seen), np.zeros(len(seen), dtype=int)
    anchors = np.unique(np.linspace(0, count - 1, _ANCHORS).round().astype(int))
    turned, tips = (seen[:, None] @ turns).reshape(count, -1, 9), tips.reshape(count, 1, 9)
    true = _distances(tips, tips[anchors, 0])

    def misses(rows: Array, chosen: Array) -> Array:
        """(rows, S, anchors), if the anchors are turned in the `chosen` ways."""
        return np.minimum(
            np.abs(_distances(turned[rows], turned[anchors, chosen]) - true[rows]), 0.5
        )

    own, results = np.arange(len(anchors)), []
    others = 1 - np.eye(len(anchors))[:, None]
    guesses = [misses(anchors, none[anchors])[..., seed].argmin(axis=1) for seed in own[:_SEEDS]]
    for chosen in (none[anchors], *guesses):
        for _ in range(3):
            chosen = np.sum(misses(anchors, chosen) * others, axis=2).argmin(axis=1)
        results.append((misses(anchors, chosen)[own, chosen].mean(), chosen))
    chosen = min(results, key=lambda each: each[0])[1]
    costs = misses(np.arange(count), chosen).mean(axis=2)
    best = costs.argmin(axis=1)
    if np.median(costs.min(axis=1)) > min(_AGREES, 0.5 * true.mean()):
        return none
    # The way that most images have is the target's own.
    usual = turns[np.bincount(best).argmax()]
    ways = nearest_ways(np.eye(3)[None], turns[best] @ usual.T, turns)
    return np.where(costs.min(axis=1) < 2 * _AGREES, ways, 0)


def nearest_ways(seen: Array, expected: Array, turns: Array) -> Array:
    """(N,): which of the `turns` brings each `seen` rotation nearest to the `expected` one."""
    wanted = rotations.transposed(seen) @ expected
    return np.argmax(wanted.reshape(-1, 9) @ turns.reshape(-1, 9).T, axis=1)


def _distances(rotations_: Array, others: Array) -> Array:
    return np.sqrt(np.maximum(3 - rotations_ @ others.T, 0.0))
