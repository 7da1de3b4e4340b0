"""The options that turn a glove trace into labels of movement."""

from dataclasses import dataclass
from typing import Literal

from pydantic import NonNegativeFloat
from torch import Tensor

from flextorch.errors import InputError
from flextorch.frames import Frames
from flextorch.numerics.movement import bout_threshold, bouts
from flextorch.numerics.statistics import deviation


@dataclass(frozen=True, kw_only=True)
class Motion:
    """A finger moves while it is above `threshold`, and in pauses of up to `merge` seconds.

    The threshold is one number or one for each finger, in the targets' units or in standard
    deviations above their mean. None finds it from the rest level and the range.
    """

    threshold: float | list[float] | None
    threshold_unit: Literal["target", "deviations"]
    merge: NonNegativeFloat

    def thresholds(self, frames: Frames) -> Tensor:
        y = frames.y[frames.labelled]
        if self.threshold is None:
            return bout_threshold(y)
        given = y.new_tensor(self.threshold).flatten()
        if len(given) not in (1, y.shape[1]):
            raise InputError(
                f"threshold={self.threshold} has {len(given)} values for {y.shape[1]} targets. "
                "Give one, or one for each target."
            )
        if self.threshold_unit == "deviations":
            return y.mean(0) + given * deviation(y)
        return given.expand(y.shape[1]).clone()

    def labels(self, frames: Frames, thresholds: Tensor) -> Tensor:
        """Boolean, (frames, targets)."""
        return frames.by_piece(lambda y: bouts(y, thresholds, frames.count(self.merge)), frames.y)
