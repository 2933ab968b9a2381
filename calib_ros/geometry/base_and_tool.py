"""Base and tool with no guess: AX = YB, for measured poses or for positions alone.

Given the base's rotation, every other unknown is linear. Eliminating them leaves a quadratic
form in the nine entries of that rotation, whose size does not depend on the number of samples.
It is minimised from starts all over the rotation group, so half turns, planar motion and small
tilts are no special cases.
"""

from functools import lru_cache
from itertools import permutations, product

import numpy as np

from calib_ros.basics.arrays import Array, median
from calib_ros.geometry import rotations, transforms

_GENERATORS = rotations.skew(np.eye(3))
_DESCENT_STEPS = 12
_TRIMMING_ROUNDS = 6
_TRIM_AT_MEDIANS = 4.0
# Tilts below about this many radians say nothing of the tool offset, which then stays nominal.
_LEAST_USEFUL_TILT = 3e-3


def find_base_and_tool(
    base_from_tip: Array, positions: Array, orientations: Array | None, nominal_tool: Array
) -> tuple[Array, Array]:
    """`world_from_base` and `tip_from_tool`, each (4, 4). Gross outliers are left out.

    base_from_tip: (N, 4, 4). positions: (N, 3), the tool in the world.
    orientations: (N, 3, 3) likewise; without them the tool keeps its nominal rotation.
    """
    kept = np.ones(len(positions), dtype=bool)
    for _ in range(_TRIMMING_ROUNDS):
        kept_orientations = None if orientations is None else orientations[kept]
        base, tool = _solve(base_from_tip[kept], positions[kept], kept_orientations, nominal_tool)
        poses = base @ transforms.times(base_from_tip, tool)
        plausible = _is_plausible(poses[:, :3, 3] - positions)
        if orientations is not None:
            plausible &= _is_plausible((poses[:, :3, :3] - orientations).reshape(-1, 9))
        if np.mean(plausible != kept) < 0.01 or plausible.sum() < 5:
            break
        kept = plausible
    return base, tool


def base_from_known_poses(base_from_tool: Array, world_from_tool: Array) -> Array:
    """(4, 4) `world_from_base` where the tool is known. One pair of (N, 4, 4) poses is enough."""
    bases = world_from_tool @ transforms.inverse(base_from_tool)
    typical = np.median(bases, axis=0)
    return transforms.mean(bases[_is_plausible((bases - typical).reshape(-1, 16))])


def _is_plausible(errors: Array) -> Array:
    sizes = np.linalg.norm(errors, axis=1)
    return sizes <= _TRIM_AT_MEDIANS * median(sizes) + 1e-9


def _solve(
    base_from_tip: Array, positions: Array, orientations: Array | None, nominal_tool: Array
) -> tuple[Array, Array]:
    count, tip_rotations = len(positions), base_from_tip[:, :3, :3]
    nominal_points = tip_rotations @ nominal_tool[:3, 3] + base_from_tip[:, :3, 3]

    # With Q the base's rotation transposed: Q position - nominal point = tip rotation * offset,
    # once each side has lost its mean. The unknowns of a row are Q's entries and a final 1.
    rows = np.zeros((count, 3, 10))
    for axis in range(3):
        rows[:, axis, 3 * axis : 3 * axis + 3] = positions - positions.mean(axis=0)
    rows[:, :, 9] = nominal_points.mean(axis=0) - nominal_points
    equations = rows.reshape(-1, 10)
    levers = (tip_rotations - tip_rotations.mean(axis=0)).reshape(-1, 3)
    coupling = levers.T @ equations
    ridge = count * _LEAST_USEFUL_TILT**2 * np.eye(3)
    offset_from_unknowns = np.linalg.solve(levers.T @ levers + ridge, coupling)
    form = equations.T @ equations - coupling.T @ offset_from_unknowns

    if orientations is not None:
        # The tool's rotation, tip^T Q measured, must be the same in every sample.
        mean = np.einsum("nai,nbj->ijab", tip_rotations, orientations, optimize=True) / count
        spread = max(float(np.var(positions, axis=0).sum()), 1e-4)
        form[:9, :9] += count * spread * (np.eye(9) - mean.reshape(9, 9).T @ mean.reshape(9, 9))

    base_from_world = _best_rotation(form)
    offset = nominal_tool[:3, 3] + offset_from_unknowns @ np.append(base_from_world, 1.0)
    points = tip_rotations @ offset + base_from_tip[:, :3, 3]
    origin = positions.mean(axis=0) - base_from_world.T @ points.mean(axis=0)
    tool_rotation = nominal_tool[:3, :3]
    if orientations is not None:
        seen = rotations.transposed(tip_rotations) @ base_from_world @ orientations
        tool_rotation = rotations.nearest_rotation(seen.sum(axis=0))
    return (
        transforms.from_parts(base_from_world.T, origin),
        transforms.from_parts(tool_rotation, offset),
    )


def _best_rotation(form: Array) -> Array:
    """The rotation Q that minimises [Q, 1] form [Q, 1], by Gauss-Newton from every start."""
    candidates, square, linear = spread_rotations(), form[:9, :9], form[:9, 9]
    for step in range(_DESCENT_STEPS):
        candidates, steps = descended(candidates, square, linear)
        entries = candidates.reshape(-1, 9)
        costs = np.einsum("ni,ni->n", entries @ square + 2 * linear, entries)
        if step >= 2 and np.abs(steps[np.argmin(costs)]).max() < 1e-4:
            break
    # Where the samples leave a choice, rounding must not make it.
    tied = costs <= costs.min() + 1e-12 * np.trace(form)
    return candidates[np.argmax(tied)]


def descended(turns: Array, square: Array, linear: Array) -> tuple[Array, Array]:
    """(..., 3, 3) rotations after a Gauss-Newton step on q square q + 2 q linear, where q is
    their nine entries; and those (..., 3) steps."""
    tangents = (_GENERATORS @ turns[..., None, :, :]).reshape(*turns.shape[:-2], 3, 9)
    weighted = tangents @ square
    slopes = weighted @ turns.reshape(*turns.shape[:-2], 9, 1) + (tangents @ linear)[..., None]
    damping = (1e-9 * np.einsum("...ii->...", square) + 1e-30)[..., None, None] * np.eye(3)
    steps = -np.linalg.solve(weighted @ rotations.transposed(tangents) + damping, slopes)[..., 0]
    steps /= np.maximum(1.0, np.linalg.norm(steps, axis=-1, keepdims=True))
    return rotations.from_rotation_vector(steps) @ turns, steps


@lru_cache(maxsize=1)
def spread_rotations() -> Array:
    """The icosahedron's 60 rotations, least turned first. No rotation is 45 degrees from all."""
    golden = (1 + 5**0.5) / 2
    even = [order for order in permutations(range(4)) if np.linalg.det(np.eye(4)[list(order)]) > 0]
    kinds = np.array([[0, 0, 0, 2], [1, 1, 1, 1], [0, 1, golden, golden - 1]])
    signed = kinds[:, even].reshape(-1, 1, 4) * np.array(list(product((1, -1), repeat=4)))
    matrices = rotations.from_quaternion(signed.reshape(-1, 4))
    matrices = matrices[
        np.unique((1e6 * matrices).round().astype(int), axis=0, return_index=True)[1]
    ]
    return matrices[np.argsort(-np.einsum("nii->n", matrices).round(6), kind="stable")]
