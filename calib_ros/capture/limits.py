"""What counts as rest."""

from dataclasses import dataclass

from calib_ros.options import option


@dataclass(frozen=True, kw_only=True)
class RestLimits:
    settle: float = option(
        0.3,
        "Seconds that the joints rest before the window starts. Keep it above the tracker's lag.",
    )
    window: float = option(0.3, "Seconds of data averaged into one sample.", positive=True)
    joint_tolerance: float = option(
        5e-4, "The most that a resting joint's value varies, in its own unit.", positive=True
    )
    position_tolerance: float = option(
        1e-3, "The largest RMS scatter of a resting tool's position, in metres.", positive=True
    )
    rotation_tolerance: float = option(
        1e-2, "The largest RMS scatter of a resting tool's rotation, in radians.", positive=True
    )
    longest_gap: float = option(0.5, "The longest pause of a stream, in seconds.", positive=True)
    clock_tolerance: float = option(
        0.5, "The most that two streams' clocks may differ, in seconds.", positive=True
    )
    least_move: float = option(
        5e-3, "How far some joint must be from the last sample for a pose to count as new."
    )
