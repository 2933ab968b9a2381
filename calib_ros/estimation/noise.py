"""Whose error the residuals are, the instrument's or the robot's, and how it varies by sample.

A residual's variance is the instrument's own, where a sample states it, plus a share that is the
same for all, plus one that grows with the distance from a reference body.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from calib_ros.basics.arrays import Array, median
from calib_ros.basics.samples import SIGMA_COLUMNS, Samples
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.robust import OUTLIER_WEIGHT
from calib_ros.estimation.shared_errors import SharedErrors, Whitening
from calib_ros.estimation.solver import Solution
from calib_ros.sensing.measurement import Channel, Observations

_SHARES = np.append(0.0, np.geomspace(1e-4, 1.5, 60))  # of the residuals' mean square
_LIKELIER = 3.0  # the logarithm of the odds that a share is real
_LEAST_SPREAD = 0.05  # of the median: no sample is trusted without end
_UNEVEN = 1.2  # the ratio of spreads from which weights pay


@dataclass(frozen=True, eq=False)
class ChannelNoise:
    spreads: Array | None = None  # (M,) factors on the channel's noise; None where all are alike
    robots: float | None = None  # one sigma, where the samples say what is the instrument's
    # Of a camera:
    whitening: Whitening | None = None
    of_pose: tuple[float, float] | None = None  # the robot's error, in metres and radians
    pixel_size: float = 1.0  # metres at the target


def channel_noises(problem: Problem, solution: Solution) -> list[ChannelNoise]:
    sources = [(each, channel) for each in problem.observations for channel in each.channels]
    found = []
    for index, (observations, channel) in enumerate(sources):
        if channel.unit == "px":
            found.append(_of_camera(problem, solution, index))
            continue
        own = _instruments_variances(problem.samples, observations, channel)
        levers = observations.levers if channel.unit == "m" else None
        if own is None and levers is None:
            found.append(ChannelNoise())
            continue
        squares = np.mean(problem.in_own_units(index, solution.residuals[index]) ** 2, axis=1)
        used = solution.linearisation.explained(solution.posterior, solution.scales.noise)[index]
        squares = squares / max(1 - used / solution.residuals[index].size, 0.1)
        kept = solution.weights[index] > OUTLIER_WEIGHT
        found.append(_likeliest(squares, kept, channel.size, own, levers))
    return found


def unmodelled(
    problem: Problem, values: Array, noise: Array, noises: list[ChannelNoise]
) -> tuple[float, float]:
    """One sigma on each axis of the robot's own error, in metres and in radians.

    All that the fit leaves is the robot's, unless it is known to be the instrument's.
    """
    sources = [each for each in problem.observations for _ in each.channels]
    known: dict[str, list[float]] = {"m": [], "rad": []}
    unknown: dict[str, list[float]] = {"m": [], "rad": []}
    for source, channel, level, own in zip(sources, problem.channels, noise, noises, strict=True):
        if source.inner_joints and not (problem.cell.sees_tool_point or source.readings.size):
            # Joints that disagree are as wrong in the ways that move the tool.
            spread = max(level**2 - (channel.stated_noise or 0.0) ** 2, 0.0) ** 0.5
            for unit, size in zip(known, _dilution(problem, values), strict=True):
                known[unit].append(spread * size)
        if source.inner_joints or not source.rows.size:
            continue  # these do not measure the tool
        if own.of_pose is not None:
            # A camera that shows no such error may merely be too coarse to.
            for unit, size in zip(known, own.of_pose, strict=True):
                known[unit] += [size] * (size > 0)
            continue
        shares = [] if own.robots is None else [own.robots]
        if channel.stated_noise:
            shares.append(max(level**2 - channel.stated_noise**2, 0.0) ** 0.5)
        size = float(min(shares, default=level)) * own.pixel_size
        (known if shares else unknown)["m" if channel.is_length else "rad"].append(size)
    # The robot cannot be worse than the best instrument shows it.
    position, rotation = (
        max(known[unit]) if known[unit] else min(unknown[unit], default=0.0) for unit in known
    )
    return position, rotation


def _dilution(problem: Problem, values: Array) -> list[float]:
    """The tool's error on each axis, in metres and in radians, per error of every joint."""
    robot, some = problem.cell.robot, problem.samples[:: 1 + len(problem.samples) // 200]
    slopes = (
        robot.joint_jacobian(values[problem.robot_part], some)[1] / robot.mechanism.joints.scale
    )
    return np.sqrt(np.mean(np.sum(slopes**2, axis=2).reshape(-1, 2, 3), axis=(0, 2))).tolist()


def _of_camera(problem: Problem, solution: Solution, index: int) -> ChannelNoise:
    seen = problem.in_image(index, solution.values)
    shared = SharedErrors(seen, is_robust=problem.cell.robust)
    found = ChannelNoise(pixel_size=median(seen.pixel_sizes))
    if not shared.are_separable:
        return found
    used = solution.linearisation.explained(solution.posterior, solution.scales.noise)[index]
    sizes = shared.sizes(used)
    return replace(found, whitening=shared.whitening(sizes) if any(sizes) else None, of_pose=sizes)


def _instruments_variances(
    samples: Samples, observations: Observations, channel: Channel
) -> Array | None:
    """(M,) on each axis, from a table's sigmas or else from the scatter that capture measured."""
    if observations.inner_joints or not observations.rows.size:
        return None
    quantity, rows = "position" if channel.unit == "m" else "rotation", observations.rows[:, -1]
    axes = [name for name in SIGMA_COLUMNS[quantity][1:] if name in samples.columns]
    variances = samples.column(f"sigma.{quantity}") ** 2
    if axes:
        by_axis = np.mean([samples.columns[name] ** 2 for name in axes], axis=0)
        variances = np.where(np.isfinite(variances), variances, by_axis)
    at_rest = samples.column(f"scatter.{quantity}") ** 2 / min(channel.size, 3)
    variances = np.where(np.isfinite(variances), variances, at_rest)[rows]
    if (given := np.isfinite(variances)).mean() < 0.5:
        return None
    return np.where(given, variances, np.median(variances[given]))


def _likeliest(
    squares: Array, kept: Array, size: int, own: Array | None, levers: Array | None
) -> ChannelNoise:
    """`squares` is (M,), each the mean over `size` components."""
    base, mean = np.zeros(len(squares)) if own is None else own, squares[kept].mean() + 1e-20
    growth = np.zeros(len(squares))
    if levers is not None:
        growth = (levers**2 - levers.min() ** 2) / (np.mean(levers**2) + 1e-20)
    some = np.flatnonzero(kept)[:: 1 + kept.sum() // 2000]
    common, growing = _SHARES * mean, _SHARES[: None if levers is not None else 1 : 2] * 2 * mean
    variances = base[some] + common[:, None, None] + growing[:, None] * growth[some] + 1e-6 * mean
    odds = -np.sum(squares[some] / variances + np.log(variances), axis=2) * size / 2
    odds *= kept.sum() / len(some)
    odds[1:] -= _LIKELIER * (own is not None)
    odds[:, 1:] -= _LIKELIER
    first, second = np.unravel_index(np.argmax(odds), odds.shape)
    level = base.mean() + common[first] + 1e-6 * mean
    spreads = np.sqrt((base + common[first] + growing[second] * growth + 1e-6 * mean) / level)
    spreads = np.maximum(spreads, _LEAST_SPREAD * np.median(spreads))
    is_uneven = np.quantile(spreads, 0.98) > _UNEVEN**2 * np.quantile(spreads, 0.02)
    return ChannelNoise(
        spreads if is_uneven or spreads.max() > 3 * np.median(spreads) else None,
        None if own is None else float(common[first]) ** 0.5,
    )
