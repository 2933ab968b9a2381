"""Starting values, and the checks that a problem can be started at all."""

from dataclasses import replace

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import CellError, SampleError, listing
from calib_ros.basics.parameters import Role, nominal_values
from calib_ros.estimation.model import Model
from calib_ros.estimation.moves import epochs
from calib_ros.estimation.problem import Problem
from calib_ros.estimation.start_of_moves import first_moves, longest_stand, places
from calib_ros.geometry import transforms
from calib_ros.geometry.base_and_tool import base_from_known_poses, find_base_and_tool
from calib_ros.robot.robot import BASE, TOOL, require_reached
from calib_ros.sensing.measurement import Sightings


def require_solvable(problem: Problem) -> None:
    if not problem.free.any():
        raise CellError("Every parameter is fixed. Free some in `identify` or `parameters`.")
    if not len(problem.samples):
        raise SampleError("There are no samples. Capture some first.")
    if not problem.observations:
        raise SampleError(
            "The target is seen in no sample. Check `target` in the cell file: its `dictionary`, "
            "and its counts, which go across and then down. `calib-ros target` draws that board."
        )
    stations, labels = epochs(problem.samples, "base"), problem.samples.label("frame_id")
    apart = [camera.name for camera in problem.cell.cameras if camera.own_frames.world]
    is_in_world = ~np.isin(problem.samples.label("measurement"), apart)
    for station in np.unique(stations):
        frames = [f for f in np.unique(labels[(stations == station) & is_in_world]) if f]
        if len(frames) > 1:
            raise SampleError(
                f"The samples were measured in different frames: {listing(frames)}. "
                "Keep those of one frame, or give each frame's rows a `station`."
            )
    # Priors can stand in for missing data on the geometry, but not on these.
    unknowns = sum(p.free and p.is_wide and p.role is not Role.GEOMETRY for p in problem.parameters)
    distinct: set[bytes] = set()
    for joints in problem.samples.joints:
        distinct.add(joints.tobytes())
        if len(distinct) > 2 * unknowns:
            break
    poses = len(distinct)
    per_pose = problem.equations / len(problem.samples)
    if problem.image_channels:
        per_pose = min(per_pose, 6.0)
    if poses * per_pose <= unknowns:
        what = "the base and the tool" if problem.cell.sees_world else "the tool and the artefacts"
        raise SampleError(
            f"Too few samples: {poses} distinct pose(s) cannot even fix {what}. Capture more: "
            f"about {int(3 * problem.free.sum() / per_pose)} varied poses suit this cell."
        )


def start_frames(problem: Problem) -> Array:
    """The robot's values: the nominal geometry, with base and tool from closed forms."""
    robot, samples = problem.cell.robot, problem.samples
    parameters = problem.parameters[problem.robot_part]
    nominal = nominal_values(parameters)
    unknown = np.array([p.free and p.is_wide for p in parameters])
    tips = require_reached(robot.tip_poses(nominal, samples))
    measured, best = problem.cell.rows_by_measurement(samples), best_sightings(problem)
    base, tool = robot.base.nominal, robot.tool.nominal
    if best is not None:
        own, other = (TOOL, BASE) if best.from_tool else (BASE, TOOL)
        if unknown[own][3:].all() or not best.is_of_tool:
            steady, both = longest_stand(best, samples), bool(unknown[other].any())
            both |= not best.is_of_tool
            base, tool = mounting(tips[steady.rows], steady, base, tool, finds_both=both)
            if best.from_tool and best.is_of_tool and not unknown[TOOL][:3].any():
                # The camera's place is known, so the target takes all of the shift.
                tool = transforms.from_parts(tool[:3, :3], robot.tool.nominal[:3, 3])
                targets = transforms.apply(
                    base @ tips[steady.rows] @ tool, steady.positions[:, None]
                )
                base = transforms.from_parts(
                    base[:3, :3], base[:3, 3] - np.median(targets, axis=0)[0]
                )
            if problem.moves:
                bases, tools = places(best, samples, tips, base, tool)
                base, tool = bases[0], tools[0]
    if best is None or not best.is_of_tool:
        tool = robot.tool.nominal
        offsets = (m.tool_offset(samples, rows, base @ tips[rows] @ tool) for m, rows in measured)
        if (offset := next((each for each in offsets if each is not None), None)) is not None:
            tool = tool @ transforms.from_parts(np.eye(3), offset)
    values = nominal.copy()
    values[BASE], values[TOOL] = robot.base.values(base), robot.tool.values(tool)
    return np.where(unknown, values, nominal)


def best_sightings(problem: Problem) -> Sightings | None:
    """Those of the measurement that says most about base and tool, if any sees the world."""
    found = [
        seen
        for measurement, rows in problem.cell.rows_by_measurement(problem.samples)
        if (seen := measurement.sightings(problem.samples, rows)) is not None and seen.is_in_world
    ]
    return max(
        found, key=lambda s: len(s.rows) * (1 if s.orientations is None else 3), default=None
    )


def mounting(
    tips: Array, seen: Sightings, base: Array, tool: Array, *, finds_both: bool = True
) -> tuple[Array, Array]:
    """Base and tool in closed form, from the (M, 4, 4) `tips` of these sightings.

    The given ones stand where the sightings say nothing. Without `finds_both`, only the frame at
    the instrument's end of the chain is unknown.
    """
    if seen.from_tool:
        back, turned = transforms.inverse, replace(seen, from_tool=False)
        tool, base = mounting(back(tips), turned, back(tool), back(base), finds_both=finds_both)
        return back(base), back(tool)
    if seen.orientations is not None and not finds_both:
        poses = transforms.from_parts(seen.orientations, seen.positions)
        return base_from_known_poses(tips @ tool, poses), tool
    return find_base_and_tool(tips, seen.positions, seen.orientations, tool)


def with_artefacts(problem: Problem, robot_values: Array, start: Model | None = None) -> Array:
    """(P,): the robot's values, then first values of the artefacts at the poses that they give.

    An instrument's values and the moves of base and tool are those of `start`, where it has them.
    """
    artefacts = problem.parameters[problem.robot_part.stop :]
    known = {parameter.name: parameter.nominal for parameter in artefacts if not parameter.free}
    if start is not None:
        earlier, own = start.by_name, (p for p in artefacts if p.role is Role.INSTRUMENT)
        known = {p.name: earlier[p.name] for p in own if p.name in earlier} | known
    if len(known) < len(artefacts):
        poses = require_reached(problem.cell.robot.tool_poses(robot_values, problem.samples))
        for observations in problem.observations:
            seen = poses
            if observations.inner_joints:
                seen = problem.observed(observations, robot_values, problem.samples)
            known = observations.start(seen[observations.rows], known) | known
        if problem.moves:
            earlier = {} if start is None else start.by_name
            moves = first_moves(problem, best_sightings(problem), robot_values)
            known = {name: earlier.get(name, value) for name, value in moves.items()} | known
    return np.concatenate([robot_values, [known[parameter.name] for parameter in artefacts]])
