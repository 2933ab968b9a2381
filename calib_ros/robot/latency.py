"""The tracker's latency: its reading belongs to joint values somewhat before its stamp."""

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.parameters import Parameter, Role
from calib_ros.basics.samples import LAGS, Samples, lag_columns

LATENCY = Parameter("tracker.latency", 0.0, "s", Role.TIMING, 1.0, lower=LAGS[1], upper=LAGS[-2])
# A Catmull-Rom spline: the weights of four knots, as a cubic in the place between the middle two.
_SPLINE = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


def joints_before(samples: Samples, latency: float) -> tuple[Array, Array]:
    """(N, J) joint values that much earlier, and their derivative by the latency.

    A sample without lag columns was taken at rest.
    """
    spacing = LAGS[1] - LAGS[0]
    knot = int(np.clip((latency - LAGS[0]) // spacing, 1, len(LAGS) - 3))
    t = (latency - LAGS[knot]) / spacing
    names = [lag_columns(joint)[knot - 1 : knot + 3] for joint in samples.joint_names]
    knots = np.array([[samples.column(name) for name in own] for own in names]).transpose(2, 0, 1)
    moves = np.nan_to_num(knots - samples.joints[..., None])
    weights, slopes = np.array([[1, t, t**2, t**3], [0, 1, 2 * t, 3 * t**2]]) @ _SPLINE
    return samples.joints + moves @ weights, moves @ slopes / spacing
