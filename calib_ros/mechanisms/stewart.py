"""A Stewart platform: six legs of sensed length between ball joints."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from calib_ros.arrays import Array
from calib_ros.errors import CellError
from calib_ros.geometry import rotations, transforms
from calib_ros.mechanisms.mechanism import COMMON_KEYS, Kinematics, Mechanism
from calib_ros.parameters import length, nominal_values, point
from calib_ros.settings import Section
from calib_ros.urdf.builder import UrdfBuilder

# Short Newton steps keep to the straight path in leg lengths from home, and so to its assembly.
# Each is (the longest step in radians or leg lengths, the most steps); the second retries.
_NEWTON_SCHEDULES = ((0.25, 25), (0.02, 200))
_CLOSED = 1e-13  # in leg lengths
_SINGULAR = 1e-6  # of the determinant at home
_TYPICAL_TRAVEL = 0.12  # in leg lengths
_TYPICAL_TILT = 0.25


class Stewart(Mechanism):
    """|R platform_point + t - base_point| = leg_length + joint_scale * joint, for each leg.

    Each leg has seven parameters: its two joint centres and its length.
    """

    def __init__(
        self,
        joint_names: Sequence[str],
        *,
        base_points: Array,
        platform_points: Array,
        leg_lengths: Array,
        joint_scale: Array,
        home: Array,
        limits: Array | None = None,
        base_link: str = "base_link",
        tip_link: str = "platform",
    ) -> None:
        self.joint_names, self.base_link, self.tip_link = tuple(joint_names), base_link, tip_link
        self.parameters = tuple(
            parameter
            for leg, name in enumerate(joint_names)
            for parameter in (
                *point(f"{name}.base", base_points[leg]),
                *point(f"{name}.platform", platform_points[leg]),
                length(f"{name}.length", leg_lengths[leg]),
            )
        )
        self._scale, self._limits = joint_scale, limits
        self._home = transforms.from_parts(np.eye(3), home)
        with np.errstate(invalid="ignore"):
            lengths, slopes = _legs(nominal_values(self.parameters), self._home[None])
        self._size = float(lengths.mean())
        if not np.isfinite(slopes).all() or np.linalg.cond(slopes[0]) > 1e8:
            raise CellError(
                "The legs do not hold the platform at `mechanism.home`: it is singular there. "
                "Check `home`, and that point i of both lists belongs to leg i."
            )
        self._home_determinant = np.linalg.det(slopes[0])

    @classmethod
    def from_settings(cls, settings: Section) -> Stewart:
        settings.allow(
            *COMMON_KEYS,
            *("joints", "base_points", "platform_points", "leg_lengths"),
            *("joint_scale", "joint_limits", "home"),
        )
        joint_scale = settings.array("joint_scale", (6,), default=1.0)
        if not joint_scale.all():
            raise settings.error("joint_scale", "holds a zero. Give metres per unit of the joint.")
        return cls(
            settings.texts("joints", 6),
            base_points=settings.array("base_points", (6, 3)),
            platform_points=settings.array("platform_points", (6, 3)),
            leg_lengths=settings.array("leg_lengths", (6,)),
            joint_scale=joint_scale,
            home=settings.array("home", (3,)),
            limits=settings.ranges("joint_limits", 6),
            base_link=settings.text("base", "base_link"),
            tip_link=settings.text("tip", "platform"),
        )

    def poses(self, values: Array, joints: Array) -> Array:
        wanted = _split(values)[2] + self._scale * joints
        poses = np.full((len(joints), 4, 4), np.nan)
        for longest_step, most_steps in _NEWTON_SCHEDULES:
            missing = np.isnan(poses[:, 0, 0])
            if missing.any():
                poses[missing] = self._assemble(values, wanted[missing], longest_step, most_steps)
        return poses

    def kinematics(self, values: Array, joints: Array) -> Kinematics:
        poses = self.poses(values, joints)
        slopes = _legs(values, poses)[1]
        reached = np.isfinite(poses[:, 0, 0])
        d_lengths = np.full_like(slopes, np.nan)
        d_lengths[reached] = np.linalg.inv(slopes[reached])
        d_lengths[:, :3] += rotations.skew(poses[:, :3, 3]) @ d_lengths[:, 3:]
        # A parameter acts only as a change of its own leg's length: (N, leg, 7).
        along = slopes[:, :, :3]
        stretch = np.concatenate(
            [along, -along @ poses[:, :3, :3], np.ones((len(joints), 6, 1))], axis=-1
        )
        d_parameters = (d_lengths[..., None] * stretch[:, None]).reshape(len(joints), 6, 42)
        return Kinematics(poses, d_parameters, d_lengths * self._scale)

    def joints_for(self, values: Array, base_from_tip: Array) -> Array:
        """Inverse kinematics: (N, 4, 4) to (N, 6)."""
        return (_legs(values, base_from_tip)[0] - _split(values)[2]) / self._scale

    def random_joints(
        self, generator: np.random.Generator, count: int, near: Array | None = None
    ) -> Array:
        values = nominal_values(self.parameters)
        middle = near if self._limits is None else self._limits.mean(axis=1)
        centre = self._home if middle is None else self.poses(values, middle[None])[0]
        reach = np.repeat([_TYPICAL_TRAVEL * self._size, _TYPICAL_TILT], 3)
        found = np.empty((0, 6))
        for _ in range(60):
            poses = transforms.displaced(
                centre, generator.uniform(-reach, reach, (2 * count + 8, 6))
            )
            with np.errstate(invalid="ignore"):
                usable = self._firmness(_legs(values, poses)[1]) > 0.2
            joints = self.joints_for(values, poses)
            if self._limits is not None:
                usable &= ((joints >= self._limits[:, 0]) & (joints <= self._limits[:, 1])).all(1)
            found = np.concatenate([found, joints[usable]])
            if len(found) >= count:
                return found[:count]
            reach = reach * 0.8
        raise CellError(
            "The platform has no room to move away from singular poses. "
            "Check `mechanism.joint_limits` and `mechanism.home`."
        )

    def urdf(self, values: Array) -> str:
        builder = UrdfBuilder("stewart", self.base_link)
        builder.add_floating(self.base_link, self.tip_link)
        for name, on_base, on_platform, _ in zip(self.joint_names, *_split(values), strict=True):
            builder.add_point(self.base_link, f"{name}_base", on_base)
            builder.add_point(self.tip_link, f"{name}_platform", on_platform)
        return builder.text()

    def _assemble(
        self, values: Array, wanted: Array, longest_step: float, most_steps: int
    ) -> Array:
        """(N, 6) leg lengths to (N, 4, 4); NaN where the way from home meets a singularity."""
        solved = np.full((len(wanted), 4, 4), np.nan)
        rows = np.arange(len(wanted))
        poses = np.repeat(self._home[None], len(wanted), axis=0)
        step_units = np.repeat([self._size, 1.0], 3) * longest_step
        for _ in range(most_steps):
            lengths, slopes = _legs(values, poses)
            gaps = wanted[rows] - lengths
            firm = self._firmness(slopes) > _SINGULAR
            closed = firm & (np.abs(gaps).max(axis=1) < _CLOSED * self._size)
            solved[rows[closed]] = poses[closed]
            going = firm & ~closed
            if not going.any():
                break
            steps = np.linalg.solve(slopes[going], gaps[going, :, None])[..., 0]
            steps /= np.maximum(1.0, np.abs(steps / step_units).max(axis=1, keepdims=True))
            rows, poses = rows[going], transforms.displaced(poses[going], steps)
        return solved

    def _firmness(self, slopes: Array) -> Array:
        """(N,): 1 at home, 0 at a singularity, negative beyond it."""
        return np.linalg.det(slopes) / self._home_determinant


def _split(values: Array) -> tuple[Array, Array, Array]:
    """Base points (6, 3), platform points (6, 3) and leg lengths (6,)."""
    legs = values.reshape(6, 7)
    return legs[:, :3], legs[:, 3:6], legs[:, 6]


def _legs(values: Array, poses: Array) -> tuple[Array, Array]:
    """Leg lengths (N, 6), and their slopes (N, leg, 6) by the platform's shift and turn."""
    base_points, platform_points, _ = _split(values)
    arms = rotations.transposed(transforms.times(poses[:, :3, :3], platform_points.T))
    legs = arms + poses[:, None, :3, 3] - base_points
    lengths = np.linalg.norm(legs, axis=-1)
    along = legs / lengths[..., None]
    return lengths, np.concatenate([along, np.cross(arms, along)], axis=-1)
