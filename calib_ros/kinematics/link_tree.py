"""The part of a URDF's tree that carries some links: its frames, Jacobians and weight."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import UrdfError
from calib_ros.basics.parameters import nominal_values
from calib_ros.geometry import transforms
from calib_ros.kinematics.axis import Axis, shares
from calib_ros.kinematics.joints import Joints
from calib_ros.kinematics.placement import Placement, Placements
from calib_ros.runtime.memo import remembers_last
from calib_ros.urdf.rewrite import with_origins
from calib_ros.urdf.tree import Joint, Mimic, Tree


@dataclass(frozen=True, eq=False)
class _Step:
    """A joint that moves, or whose origin is corrected."""

    joint: Joint
    parent: int  # -1 for the ground
    fixed_before: Array  # (4, 4): the other joints since the parent step
    placement: int | None  # among the corrected origins
    axis: Axis | None
    driver: Mimic


# (1 + steps, N, 4, 4): the ground, then each step after it has moved, in the base.
Frames = Array


class LinkTree:
    """`variables` are the joints that move the `targets`, without those that mimic others.

    Each joint that `is_corrected` has six parameters for its origin. The `ground` is the link that
    stands still: the base, or where joints move that too, the link at which the branches meet.
    """

    def __init__(
        self,
        text: str,
        tree: Tree,
        base: str,
        targets: Sequence[str],
        is_corrected: Callable[[Joint], bool],
    ) -> None:
        self._text, self._tree, self._base = text, tree, base
        self._steps: list[_Step] = []
        self._origins: list[Placement] = []
        self._places: dict[str, tuple[int, Array]] = {}  # each link's step, and its pose there
        self.ground = _ground(tree, base, targets)
        for target in [*[base] * (self.ground != base), *targets]:
            self._add_path(target, is_corrected)
        self._placements = Placements(self._origins)
        self.parameters = tuple(p for origin in self._origins for p in origin.parameters())
        self.variables = tuple(dict.fromkeys(s.driver.joint for s in self._steps if s.axis))
        self._drives = np.zeros((len(self._steps), len(self.variables)))
        for index, step in enumerate(self._steps):
            if step.axis:
                self._drives[index, self.variables.index(step.driver.joint)] = (
                    step.driver.multiplier
                )
        axes = [step.axis or Axis(np.zeros(3), slides=True) for step in self._steps]
        self._slides = np.array([axis.slides for axis in axes], dtype=bool)[:, None]
        self._offsets = np.array([step.driver.offset for step in self._steps])[:, None]
        self._powers = np.array([axis.powers for axis in axes]).reshape(-1, 3, 4, 4)
        self._axes = np.array([axis.twist for axis in axes]).reshape(-1, 6, 1)
        self._corrected = [
            index for index, step in enumerate(self._steps) if step.placement is not None
        ]
        self._before = np.array([step.fixed_before for step in self._steps]).reshape(-1, 4, 4)
        self._drawn = np.array([step.joint.origin for step in self._steps]).reshape(-1, 4, 4)

    def joints(self, names: Iterable[str]) -> Joints:
        own = [self._tree.joints[name] for name in names]
        limits = np.array([self._tree.limits(joint.name) for joint in own]).reshape(-1, 2)
        return Joints.of([j.name for j in own], [j.type == "prismatic" for j in own], limits=limits)

    @remembers_last
    def frames(self, values: Array, variables: Array) -> Frames:
        """At (N, V) values of the `variables`."""
        terms = (self._step_origins(values)[:, None] @ self._powers).reshape(-1, 3, 16)
        travels = self._drives @ variables.T + self._offsets
        local = (shares(travels, self._slides) @ terms).reshape(*travels.shape, 4, 4)
        frames = np.empty((1 + len(local), len(variables), 4, 4))
        frames[0] = np.eye(4)
        for index, step in enumerate(self._steps):
            np.matmul(frames[1 + step.parent], local[index], out=frames[1 + index])
        if self.ground != self._base:
            return transforms.inverse(self.pose(frames, self._base)) @ frames
        return frames

    def pose(self, frames: Frames, link: str) -> Array:
        step, offset = self._places[link]
        return transforms.times(frames[1 + step], offset)

    def step_twists(self, frames: Frames) -> Array:
        """(N, 6, steps): the twist in the base of all that a step carries, per unit of travel."""
        return transforms.carried(frames[1:], self._axes)

    def parameter_twists(self, values: Array, frames: Frames) -> Array:
        """(N, 6, P), likewise."""
        in_parents = transforms.adjoint(self._step_origins(values)[self._corrected])
        parents = [1 + self._steps[index].parent for index in self._corrected]
        return transforms.carried(frames[parents], in_parents @ self._placements.twists(values))

    @remembers_last
    def _step_origins(self, values: Array) -> Array:
        """(steps, 4, 4), each in its parent step."""
        origins = self._drawn.copy()
        origins[self._corrected] = self._placements.transforms(values)
        return self._before @ origins

    def carriers(self, link: str) -> tuple[Array, Array]:
        """What moves this link against the base: (steps, V) travel per variable, and (P,) the
        sign of each parameter's twist."""
        carrying = self._carrying(link) - self._carrying(self._base)
        corrected = [step.placement is not None for step in self._steps]
        return carrying[:, None] * self._drives, np.repeat(carrying[corrected], 6)

    def moves_base(self, names: Iterable[str]) -> Array:
        """For each of these variables, whether it carries the base."""
        travel = self._carrying(self._base) @ np.abs(self._drives)
        return np.array([travel[self.variables.index(name)] > 0 for name in names])

    def _carrying(self, link: str) -> Array:
        """(steps,): 1 for each one between the ground and this link."""
        carrying = np.zeros(len(self._steps))
        step = self._places[link][0] if link != self.ground else -1
        while step >= 0:
            carrying[step], step = 1, self._steps[step].parent
        return carrying

    def weight_on_variables(self, frames: Frames, gravity: Array) -> Array:
        """(N, V): the force or torque that the links' masses put on each variable."""
        twists, loads = self.step_twists(frames), np.zeros((frames.shape[1], len(self.variables)))
        down = frames[0, :, :3, :3] @ gravity
        for link, (mass, moment) in self._lumped_masses().items():
            pose = self.pose(frames, link)
            torque = np.cross(pose[:, :3, :3] @ moment + mass * pose[:, :3, 3], down)
            wrench, drives = np.hstack([mass * down, torque]), self._carrying(link)[:, None]
            loads += (wrench[:, None] @ twists)[:, 0] @ (drives * self._drives)
        return loads

    def skeleton(self, frames: Frames, tip: str) -> Array:
        """As `Mechanism.skeleton`."""
        places = frames[:, :, :3, 3]
        links = [[places[1 + step.parent], places[1 + at]] for at, step in enumerate(self._steps)]
        for end in (*[self._base] * (self.ground != self._base), tip):
            links.append([places[1 + self._places[end][0]], self.pose(frames, end)[:, :3, 3]])
        return np.moveaxis(np.array(links), 2, 0)

    def urdf(self, values: Array) -> str:
        is_changed = (values != nominal_values(self.parameters)).reshape(-1, 6).any(axis=1)
        corrected = self._placements.transforms(values)
        steps = [(s.joint.name, s.placement) for s in self._steps if s.placement is not None]
        return with_origins(
            self._text, {name: corrected[at] for name, at in steps if is_changed[at]}
        )

    def _lumped_masses(self) -> dict[str, tuple[float, Array]]:
        """Mass and its first moment. A side branch counts as fixed, with its joints at zero."""
        lumped: dict[str, tuple[float, Array]] = {}
        for link, (mass, centre) in self._tree.masses.items():
            for joint in reversed(self._tree.from_root(link)):
                if link in self._places:
                    break
                link, centre = joint.parent, transforms.apply(joint.origin, centre[None])[0]
            if link in self._places:
                so_far = lumped.get(link, (0.0, np.zeros(3)))
                lumped[link] = (so_far[0] + mass, so_far[1] + mass * centre)
        return lumped

    def _add_path(self, target: str, is_corrected: Callable[[Joint], bool]) -> None:
        to_ground, to_target = self._tree.path(self.ground, target)
        step, fixed = -1, np.eye(4)
        for joint in to_ground:
            fixed = transforms.inverse(joint.origin) @ fixed
        for joint in to_target:
            if joint.child in self._places:
                step, fixed = self._places[joint.child]
                continue
            if joint.type == "fixed" and not is_corrected(joint):
                fixed = fixed @ joint.origin
            else:
                placement = len(self._origins) if is_corrected(joint) else None
                self._origins += [Placement(f"{joint.name}.origin", joint.origin)] * is_corrected(
                    joint
                )
                self._steps.append(
                    _Step(joint, step, fixed, placement, _axis(joint), self._tree.driver(joint))
                )
                step, fixed = len(self._steps) - 1, np.eye(4)
            self._places[joint.child] = step, fixed
        self._places[target] = step, fixed


def _ground(tree: Tree, base: str, targets: Sequence[str]) -> str:
    upwards = max((tree.path(base, target)[0] for target in targets), key=len)
    return upwards[0].parent if any(joint.type != "fixed" for joint in upwards) else base


def _axis(joint: Joint) -> Axis | None:
    if joint.type == "fixed":
        return None
    if joint.type in ("floating", "planar"):
        raise UrdfError(
            f"The chain runs through the {joint.type} joint '{joint.name}', which no single "
            "joint value describes. Choose a `base` beyond it, or write it as single joints."
        )
    size = np.linalg.norm(joint.axis)
    if size == 0:
        raise UrdfError(f"The joint '{joint.name}' has the axis 0 0 0. Give it a direction.")
    return Axis(joint.axis / size, slides=joint.type == "prismatic")
