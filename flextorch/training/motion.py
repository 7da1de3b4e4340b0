"""The options that turn a glove trace into labels of movement."""

from dataclasses import dataclass
from typing import Literal

from pydantic import NonNegativeFloat
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.frames import Frames
from flextorch.numerics.movement import BOUT_LEVEL, bout_threshold, bouts
from flextorch.numerics.statistics import deviation
from flextorch.training.penalty import as_option, for_each_target


@dataclass(frozen=True, kw_only=True)
class Motion:
    """A finger moves while it is above `threshold`, and in pauses of up to `merge` seconds.

    The threshold is one number or one for each finger, in the targets' units or in standard
    deviations above their mean. None finds it from the rest level and the range.
    """

    threshold: float | list[float] | None
    threshold_unit: Literal["target", "deviations"]
    merge: NonNegativeFloat

    def thresholds(self, frames: Frames, choices: Choices) -> Tensor:
        y = frames.y[frames.labelled]
        if self.threshold is None:
            found = bout_threshold(y)
            reason = f"{BOUT_LEVEL:.0%} of the way from the rest level to the 99th percentile"
            choices.record("threshold", Choice(as_option(found), reason))
            if self.threshold_unit != "target":
                choices.record("threshold_unit", Choice("target", "that of the chosen threshold"))
            return found
        given = for_each_target("threshold", self.threshold, y[0])
        return y.mean(0) + given * deviation(y) if self.threshold_unit == "deviations" else given

    def labels(self, frames: Frames, thresholds: Tensor) -> Tensor:
        """Boolean, (frames, targets)."""
        return frames.by_piece(lambda y: bouts(y, thresholds, frames.count(self.merge)), frames.y)
