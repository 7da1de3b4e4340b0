"""What a decoder is scored against, and how."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from flextorch.stage import Saved

Scores = dict[str, Any]
Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """Results to show. A cell that is None or NaN is undefined."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


@dataclass(frozen=True, eq=False)
class Predictions:
    """A decoder's outputs beside the truth. Every array has a row for each frame or trial.

    Attributes:
        time: Seconds from the recording's start.
        target: NaN where the truth is unknown.
        names: Of the outputs.
        details: A model's further outputs, each shaped like `prediction`.
    """

    time: np.ndarray
    prediction: np.ndarray
    target: np.ndarray
    names: list[str]
    details: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def rate(self) -> float:
        return 1 / float(np.median(np.diff(self.time))) if len(self.time) > 1 else 1.0

    def take(self, rows: np.ndarray) -> "Predictions":
        details = {name: values[rows] for name, values in self.details.items()}
        picked = self.time[rows], self.prediction[rows], self.target[rows]
        return Predictions(*picked, self.names, details)

    @classmethod
    def join(cls, parts: Sequence["Predictions"]) -> "Predictions":
        time, prediction, target = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("time", "prediction", "target")
        )
        details = {n: np.concatenate([p.details[n] for p in parts]) for n in parts[0].details}
        return cls(time, prediction, target, parts[0].names, details)


class Task(Saved):
    """The meaning of a decoder's outputs. It is saved with the decoder, to score new recordings."""

    # The key in the scores of the one figure that sums them up; higher is better.
    headline: ClassVar[str]

    def truth(self, targets: Tensor, rate: float) -> Tensor:
        """What the outputs should be, from one unbroken piece of (frames, targets)."""
        return targets

    def score(self, predictions: Predictions) -> Scores:
        """Named figures, NaN where undefined. One for each output is a dict by its name."""
        raise NotImplementedError

    def tables(self, scores: Scores, title: str) -> list[Table]:
        raise NotImplementedError


def uncertainty_notes(scores: Scores, headline: str, name: str) -> list[str]:
    """Sentences with the headline's interval and chance level, as far as those are defined."""
    (low, high), chance = scores[f"{headline}_interval"], scores[f"{headline}_chance"]
    notes = []
    if math.isfinite(low + high):
        notes.append(f"{name}: 95% interval {low:.3f} to {high:.3f}.")
    if math.isfinite(chance):
        notes.append(f"Chance stays below {chance:.3f} in 95% of shifts.")
    return notes


def mean_defined(values: Sequence[float] | np.ndarray) -> float:
    """The mean of the finite values, or NaN if there is none."""
    defined = [float(value) for value in values if math.isfinite(value)]
    return sum(defined) / len(defined) if defined else math.nan
