"""What a decoder is scored against, and how."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from torch import Tensor

from flextorch.numerics.movement import BOUT_LEVEL
from flextorch.recording import Events
from flextorch.stage import Saved

Scores = dict[str, Any]
Factors = tuple[np.ndarray, np.ndarray]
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
        cues: The recording's, on the clock of `time`.
    """

    time: np.ndarray
    prediction: np.ndarray
    target: np.ndarray
    names: list[str]
    details: dict[str, np.ndarray] = field(default_factory=dict)
    cues: Events | None = None

    @property
    def rate(self) -> float:
        return 1 / float(np.median(np.diff(self.time))) if len(self.time) > 1 else 1.0

    def take(self, rows: np.ndarray) -> "Predictions":
        details = {name: values[rows] for name, values in self.details.items()}
        picked = self.time[rows], self.prediction[rows], self.target[rows]
        return Predictions(*picked, self.names, details, self.cues)

    def within(self, start: float, stop: float) -> "Predictions":
        """The frames of a span, and the cues that begin in it."""
        cues = self.cues and self.cues.take(self.cues.onsets < stop).since(start)
        return replace(self.take((self.time >= start) & (self.time < stop)), cues=cues)

    def shifted(self, seconds: float) -> "Predictions":
        return replace(
            self, time=self.time + seconds, cues=self.cues and self.cues.shifted(seconds)
        )

    @classmethod
    def join(cls, parts: Sequence["Predictions"]) -> "Predictions":
        time, prediction, target = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("time", "prediction", "target")
        )
        details = {n: np.concatenate([p.details[n] for p in parts]) for n in parts[0].details}
        cues = [part.cues for part in parts if part.cues is not None]
        return cls(
            time, prediction, target, parts[0].names, details, Events.join(cues) if cues else None
        )


class Movement(NamedTuple):
    """(frames, outputs) each: how strongly a finger moves, alike for all, and whether it does."""

    strength: np.ndarray
    moving: np.ndarray


class Task(Saved):
    """The meaning of a decoder's outputs. It is saved with the decoder, to score new recordings."""

    # The key in the scores of the one figure that sums them up; higher is better.
    headline: ClassVar[str]

    def truth(self, targets: Tensor, rate: float) -> Tensor:
        """What the outputs should be, from one unbroken piece of (frames, targets)."""
        return targets

    def movement(self, predictions: Predictions, rest: np.ndarray, extent: np.ndarray) -> Movement:
        """What the outputs say, for targets that had this `rest` level and range in training."""
        strength = (predictions.prediction - rest) / extent
        return Movement(strength, strength > BOUT_LEVEL)

    def factors(self, predictions: Predictions, scores: Scores) -> Factors | None:
        """Two (frames, outputs) arrays whose inner product is the headline, but for a constant.

        None for a task that gains nothing by knowing only when something moves.
        """
        return None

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
        tries = "shifts, and of shuffles of the trials" if "cues" in scores else "shifts"
        notes.append(f"Chance stays below {chance:.3f} in 95% of {tries}.")
    return notes


def mean_defined(values: Sequence[float] | np.ndarray) -> float:
    """The mean of the finite values, or NaN if there is none."""
    defined = [float(value) for value in values if math.isfinite(value)]
    return sum(defined) / len(defined) if defined else math.nan
