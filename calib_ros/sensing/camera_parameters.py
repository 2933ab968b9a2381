"""A camera's own unknowns: its lens, its target's size, and frames of its own."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.basics.errors import SampleError
from calib_ros.basics.parameters import Parameter, Role, frame_parameters
from calib_ros.basics.settings import Section
from calib_ros.geometry import transforms
from calib_ros.geometry.base_and_tool import find_base_and_tool
from calib_ros.vision.lens import DISTORTIONS, PINHOLE, Lens

INTRINSICS, TARGET_SIZE = "intrinsics", "target_size"
# One sigma of what is identified. Those of the pinhole are shares of the focal length.
_PRIORS = {
    **dict.fromkeys(PINHOLE, 0.04),
    **{"k1": 0.15, "k2": 0.15, "k3": 0.05, "p1": 0.002, "p2": 0.002},
    **{"k4": 0.02, "k5": 0.02, "k6": 0.02, TARGET_SIZE: 0.05},
}
_NO_LENS = Lens("rational_polynomial", np.eye(12)[:2].sum(axis=0))


def identified(settings: Section, lens: Lens | None) -> frozenset[str]:
    """What the key `identify` names, with `intrinsics` written out."""
    names = (lens or _NO_LENS).names
    if "identify" in settings and not isinstance(settings.raw("identify"), list):
        if isinstance(settings.raw("identify"), bool):
            return frozenset(names if settings.flag("identify") else ())
        chosen: Sequence[str] = [settings.choice("identify", (INTRINSICS, TARGET_SIZE, *names))]
    else:
        chosen = settings.choices("identify", (INTRINSICS, TARGET_SIZE, *names))
    return frozenset([*chosen, *(names if INTRINSICS in chosen else ())]) - {INTRINSICS}


def lens_parameters(camera: str, lens: Lens | None, free: Collection[str]) -> list[Parameter]:
    """Those of the lens, then the target's size over its stated one."""
    lens = lens or _NO_LENS
    nominal = {**dict(zip(lens.names, lens.values.tolist(), strict=True)), TARGET_SIZE: 1.0}
    units = {**dict.fromkeys(PINHOLE, "px"), **dict.fromkeys(DISTORTIONS[lens.model], "1")}
    return [
        Parameter(
            *(f"{camera}.{name}", value, units.get(name, ""), Role.INSTRUMENT),
            sigma=_PRIORS[name] * (nominal["fx"] if name in PINHOLE else 1.0),
            free=name in free,
        )
        for name, value in nominal.items()
    ]


@dataclass(frozen=True)
class OwnFrames:
    """Where another measurement defines the world or the tool, the camera or its target lies
    somewhere in that frame. Each such place has six parameters, which come last among the values.
    """

    world: bool = False
    tool: bool = False

    @property
    def _kept(self) -> Array:
        return np.repeat([self.world, self.tool], 6)

    def parameters(self, camera: str) -> list[Parameter]:
        both = [
            p for f in ("world", "tool") for p in frame_parameters(f"{camera}.{f}", Role.INSTRUMENT)
        ]
        return [each for each, is_kept in zip(both, self._kept, strict=True) if is_kept]

    def transforms(self, values: Sequence[float] | Array) -> tuple[Array, Array]:
        """Its own world from the cell's, and the cell's tool from its own."""
        before, after = transforms.from_shift_and_turn(self._twelve(values).reshape(2, 6))
        return before, after

    def moved(self, poses: Array, values: Array) -> tuple[Array, Array | None, Array | None]:
        """(N, 4, 4) poses between its own frames, and their Jacobians by the cell's poses and by
        its parameters; None without any."""
        if not (self.world or self.tool):
            return poses, None, None
        twelve = self._twelve(values)
        moved, by_pose, *by_frames = transforms.between(twelve[None, :6], poses, twelve[None, 6:])
        return moved, by_pose, np.concatenate(by_frames, axis=2)[..., self._kept]

    def start(self, poses: Array, seen: Array, values: Array) -> None:
        """Write first values, for (N, 4, 4) poses of the cell that were seen as those."""
        if not (found := np.isfinite(seen[:, 0, 0])).any():
            raise SampleError("Beside another measurement, a camera must see four points at once.")
        pair = find_base_and_tool(poses[found], seen[found, :3, 3], seen[found, :3, :3], np.eye(4))
        own = transforms.to_shift_and_turn(np.array(pair)).ravel()[self._kept]
        values[len(values) - len(own) :] = own

    def _twelve(self, values: Sequence[float] | Array) -> Array:
        twelve = np.zeros(12)
        twelve[self._kept] = values[len(values) - self._kept.sum() :]
        return twelve
