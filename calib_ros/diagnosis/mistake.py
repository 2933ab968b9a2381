"""What a diagnosis found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from calib_ros.basics.errors import SampleError
from calib_ros.diagnosis import wording
from calib_ros.diagnosis.reading import Reading
from calib_ros.estimation.cell import Cell
from calib_ros.estimation.model import Model


@dataclass(frozen=True)
class Mistake:
    kinds: tuple[str, ...]  # such as sign, order, units, mirror, shift or base_step
    cause: str
    fix: Mapping[str, Any]  # keys of the cell file, each with its whole new value
    advice: str

    @classmethod
    def of(
        cls, cell: Cell, reading: Reading, model: Model | None = None, fix: Reading | None = None
    ) -> Mistake:
        """`fix` is the reading to advise, where that differs from the one to describe."""
        causes, settings = wording.causes(cell, reading, model), (fix or reading).settings(cell)
        advice = f"{_advice(cell, settings)} {wording.other_settings(cell, reading)}"
        kinds = tuple(dict.fromkeys(kind for kind, _ in causes))
        return cls(kinds, " ".join(text for _, text in causes), settings, advice.strip())


@dataclass(frozen=True)
class Diagnosis:
    mistakes: tuple[Mistake, ...]  # the likeliest, then those that the samples cannot tell from it
    # Otherwise it is real but small beside the noise: a warning, and `effect` is added to the
    # stated error, as one sigma on each axis in metres and radians.
    is_decisive: bool = True
    effect: tuple[float, float] = (0.0, 0.0)

    @property
    def message(self) -> str:
        first, *rivals = self.mistakes
        if not rivals:
            return f"{first.cause} {first.advice}"
        if all(each.fix == first.fix for each in rivals):
            others = " Or: ".join(each.cause for each in rivals)
            return f"{first.cause} The samples cannot tell that from this: {others} {first.advice}"
        others = " ".join(f"Or: {each.cause} {each.advice}" for each in rivals)
        return (
            f"{first.cause} {first.advice} The samples fit another cause just as well, so check at "
            f"the robot which one is true. {others}"
        )


class SetUpError(SampleError):
    """A mistake in the set-up leaves nothing to fit."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        super().__init__(diagnosis.message)
        self.diagnosis = diagnosis


def _advice(cell: Cell, settings: Mapping[str, Any]) -> str:
    of_cell, sentences = dict(settings), []
    # A camera's entry is too long to repeat for the sake of one key.
    for entry, own in zip(
        of_cell.pop("measurements", ()) if cell.cameras else (), cell.measurements, strict=False
    ):
        before = cell.entry_of(own.name)
        if changed := {key: value for key, value in entry.items() if value != before.get(key)}:
            sentences.append(
                f"Put this in the cell file, in the measurement '{own.name}': {_lines(changed)}."
            )
    if of_cell:
        replaced = " and ".join(f"`{key}`" for key in of_cell if key in cell.document)
        place = f", in place of its {replaced}" if replaced else ""
        sentences.append(f"Put this in the cell file{place}: {_lines(of_cell)}.")
    return " ".join(sentences)


def _lines(settings: Mapping[str, Any]) -> str:
    return " and ".join(f"`{key}: {_one_line(value)}`" for key, value in settings.items())


def _one_line(value: Any) -> str:
    return (
        yaml.safe_dump(value, default_flow_style=True, sort_keys=False, width=10**6)
        .removesuffix("...\n")
        .strip()
    )
