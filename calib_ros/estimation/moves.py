"""Where the base and the tool stood at earlier rows: stations, steps and steady drifts.

The robot's own base and tool are those of the last row. Each earlier place is a rigid move from
there, with six parameters of its own.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import Parameter, frame_parameters
from calib_ros.basics.samples import Samples
from calib_ros.corrections.rows import AGE, EPOCH, FRAMES
from calib_ros.geometry import transforms

# From the (N, k, 6) Jacobian of something by the moved poses, those by the poses and the moves.
Chain = Callable[[Array], tuple[Array, Array]]


class Moves:
    """`values` is (6 K,), for K moves: a shift, then a rotation vector."""

    def __init__(self, samples: Samples) -> None:
        # Each is a frame, and its epoch; 0 stands for its drift.
        self.kinds = [
            (frame, epoch)
            for frame in FRAMES
            if EPOCH[frame] in samples.columns
            for epoch in np.unique(epochs(samples, frame)).tolist()
            if epoch
        ] + [(frame, 0) for frame in FRAMES if AGE[frame] in samples.columns]
        self.parameters: tuple[Parameter, ...] = tuple(
            parameter
            for frame, epoch in self.kinds
            for parameter in frame_parameters(f"{frame}_{f'before_{epoch}' if epoch else 'drift'}")
        )

    def __bool__(self) -> bool:
        return bool(self.kinds)

    def moved(
        self, poses: Array, values: Array, samples: Samples, *, with_base: bool
    ) -> tuple[Array, Chain]:
        """The (N, 4, 4) tool poses as they were at those samples' rows."""
        shares = {frame: self._shares(samples, frame) for frame in FRAMES}
        shares["base"] *= with_base
        of_base, of_tool = (shares[frame] @ values.reshape(-1, 6) for frame in FRAMES)
        moved, by_pose, by_base, by_tool = transforms.between(of_base, poses, of_tool)

        def chain(d_moved: Array) -> tuple[Array, Array]:
            d_moves = sum(
                (d_moved @ slopes)[:, :, None] * shares[frame][:, None, :, None]
                for frame, slopes in zip(FRAMES, (by_base, by_tool), strict=True)
            )
            return d_moved @ by_pose, np.reshape(d_moves, (*d_moved.shape[:2], -1))

        return moved, chain

    def _shares(self, samples: Samples, frame: str) -> Array:
        """(N, K): how much of each move acts on this frame at each row."""
        own, ages = epochs(samples, frame), np.nan_to_num(samples.column(AGE[frame]))
        return np.column_stack(
            [(kind == frame) * (own == epoch if epoch else ages) for kind, epoch in self.kinds]
        ).astype(float)


def epochs(samples: Samples, frame: str) -> Array:
    """(N,): 0 at the rows where the base, or the tool, stands as it does now."""
    if EPOCH[frame] not in samples.columns:
        return np.zeros(len(samples), dtype=int)
    return np.nan_to_num(samples.columns[EPOCH[frame]]).astype(int)


def stands_of(samples: Samples) -> Array:
    """(N,) labels, equal for rows that share one base and one tool; 0 for the present ones."""
    return epochs(samples, "base") * (len(samples) + 1) + epochs(samples, "tool")
