"""Three numbers that stand for a rotation: Euler angles in any order, or a rotation vector.

A form is `rotation_vector`, or SciPy's letters: "ZYX" about moving axes, "xyz" about fixed ones.
"""

import re
from itertools import permutations, product

import numpy as np

from calib_ros.basics.arrays import Array
from calib_ros.geometry import rotations

ROTATION_VECTOR = "rotation_vector"
_THREE_AXES = ["".join(order) for order in permutations("xyz")]
_TWO_AXES = [a + b + a for a, b in product("xyz", repeat=2) if a != b]
# Those whose numbers a rotation gives back, as long as they were in their usual ranges.
RECOVERABLE = (*_THREE_AXES, *map(str.upper, _THREE_AXES), ROTATION_VECTOR)
FORMS = (*RECOVERABLE, *_TWO_AXES, *map(str.upper, _TWO_AXES))

_EULER = re.compile(r"(intrinsic|extrinsic)[ _]([xyz])(?!\2)([xyz])(?!\3)[xyz]", re.I)


def form_named(name: str) -> str | None:
    """Of a name such as `rpy` or `intrinsic ZYX`."""
    if _EULER.fullmatch(name):
        return name[-3:].upper() if name[0] in "iI" else name[-3:].lower()
    return {"rpy": "xyz", ROTATION_VECTOR: ROTATION_VECTOR}.get(name)


def name_of(form: str) -> str:
    if form in ("xyz", ROTATION_VECTOR):
        return form.replace("xyz", "rpy")
    return f"{'intrinsic' if form.isupper() else 'extrinsic'} {form.upper()}"


def usual_columns(name: str) -> tuple[str, ...]:
    """A table's headings for the form of this name, where its layout gives none."""
    if name == "rpy":
        return ("roll", "pitch", "yaw")
    return tuple(f"r{axis}" for axis in ("xyz" if name == ROTATION_VECTOR else name[-3:].lower()))


def to_matrices(form: str, angles: Array) -> Array:
    """(..., 3) to (..., 3, 3)."""
    if form == ROTATION_VECTOR:
        return rotations.from_rotation_vector(angles)
    return rotations.from_euler(form, angles)


def from_matrices(form: str, matrices: Array) -> Array:
    """(..., 3, 3) to (..., 3), for a form that is `RECOVERABLE`."""
    if form == ROTATION_VECTOR:
        return rotations.to_rotation_vector(matrices)
    if form.isupper():
        return from_matrices(form.lower()[::-1], matrices)[..., ::-1]
    # Renaming the axes makes it roll, pitch and yaw. An odd renaming reverses the turns.
    renaming = np.eye(3)[["xyz".index(axis) for axis in form]]
    return np.linalg.det(renaming) * rotations.to_rpy(renaming @ matrices @ renaming.T)
