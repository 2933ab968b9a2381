"""First values of the places at which the base and the tool stood, from a tracker's sightings."""

from __future__ import annotations

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.samples import Samples
from calib_ros.corrections.rows import FRAMES
from calib_ros.estimation.moves import epochs, stands_of
from calib_ros.estimation.problem import Problem
from calib_ros.geometry import point_sets, rotations, transforms
from calib_ros.geometry.base_and_tool import base_from_known_poses
from calib_ros.sensing.measurement import Sightings

Places = dict[int, Array]  # by epoch, (4, 4)


def longest_stand(seen: Sightings, samples: Samples) -> Sightings:
    """The most sightings that share one base and one tool."""
    stands = stands_of(samples)[seen.rows]
    if not stands.any():
        return seen
    kinds, counts = np.unique(stands, return_counts=True)
    return seen[stands == kinds[counts.argmax()]]


def places(
    seen: Sightings, samples: Samples, tips: Array, base: Array, tool: Array
) -> tuple[Places, Places]:
    """The base and the tool of each epoch, from (N, 4, 4) `tips` and the pair of any one epoch."""
    of_base, of_tool = (epochs(samples, frame)[seen.rows] for frame in FRAMES)
    tips = tips[seen.rows]
    if not seen.from_tool:
        return _places(seen, tips, (of_base, of_tool), base, tool)
    back = transforms.inverse
    tools, bases = _places(seen, back(tips), (of_tool, of_base), back(tool), back(base))
    return {k: back(v) for k, v in bases.items()}, {k: back(v) for k, v in tools.items()}


def first_moves(problem: Problem, seen: Sightings | None, robot_values: Array) -> dict[str, float]:
    """By name, for a robot whose base and tool are the present ones."""
    robot, values = problem.cell.robot, np.zeros((len(problem.moves.kinds), 6))
    if seen is not None:
        base, tool = robot.world_from_base(robot_values), robot.tip_from_tool(robot_values)
        tips = robot.tip_poses(robot_values, problem.samples)
        bases, tools = places(seen, problem.samples, tips, base, tool)
        for index, (frame, epoch) in enumerate(problem.moves.kinds):
            if not epoch:
                continue
            if frame == "base":
                move = bases.get(epoch, base) @ transforms.inverse(base)
            else:
                move = transforms.inverse(tool) @ tools.get(epoch, tool)
            values[index] = transforms.to_shift_and_turn(move)
    return dict(zip((p.name for p in problem.moves.parameters), values.flat, strict=True))


def _places(
    seen: Sightings, tips: Array, own: tuple[Array, Array], base: Array, tool: Array
) -> tuple[Places, Places]:
    of_base, of_tool = own
    bases, tools = {0: base}, {0: tool}
    for epoch in np.unique(of_base).tolist() if of_base.any() else ():
        rows = of_base == epoch
        bases[epoch] = _base(seen[rows], tips[rows] @ tool, base)
    flanges = np.array([bases[epoch] for epoch in of_base]) @ tips
    for epoch in np.unique(of_tool).tolist() if of_tool.any() else ():
        rows = of_tool == epoch
        tools[epoch] = _tool(seen[rows], flanges[rows], tool)
    return bases, tools


def _base(seen: Sightings, base_from_tool: Array, otherwise: Array) -> Array:
    if seen.orientations is not None:
        poses = transforms.from_parts(seen.orientations, seen.positions)
        return base_from_known_poses(base_from_tool, poses)
    points = base_from_tool[:, :3, 3]
    if np.isfinite(base := point_sets.register(points, seen.positions[None])[0]).all():
        return base
    turn = otherwise[:3, :3]
    return transforms.from_parts(turn, np.mean(seen.positions - points @ turn.T, axis=0))


def _tool(seen: Sightings, world_from_tip: Array, otherwise: Array) -> Array:
    back, turn = transforms.inverse(world_from_tip), otherwise[:3, :3]
    if seen.orientations is not None:
        turn = rotations.nearest_rotation(np.sum(back[:, :3, :3] @ seen.orientations, axis=0))
    points = transforms.apply(back, seen.positions[:, None])[:, 0]
    return transforms.from_parts(turn, np.median(points, axis=0))
