"""Linear algebra that NumPy lacks."""

import numpy as np

from calib_ros.arrays import Array


def independent_columns(matrix: Array, count: int) -> list[int]:
    """The first `count` pivots of a QR decomposition. Of equal columns, the earlier is taken."""
    rest, pivots = matrix.copy(), []
    for _ in range(count):
        sizes = np.linalg.norm(rest, axis=0)
        pivots.append(int(np.argmax(sizes.round(6))))
        direction = rest[:, pivots[-1]] / sizes[pivots[-1]]
        rest -= np.outer(direction, direction @ rest)
    return pivots
