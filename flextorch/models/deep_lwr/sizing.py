"""Fitting the networks' size, training and restraints to the amount of data."""

import math
from dataclasses import asdict, dataclass
from typing import Literal

from pydantic import NonNegativeFloat, PositiveInt

from flextorch.configuration.choices import Choice, Choices
from flextorch.frames import Frames

# `sparsity` and `steps` are stated for this many seconds of data.
USUAL_SECONDS = 200.0
# At most this many times the width and the steps of `SCARCE`.
WIDER, LONGER = 2.0, 3.0
# From this many seconds of data for each feature, networks agree with each other. So one a fold
# will do, with no linear model beside them, and their learning rate can fall. With less data, the
# group lasso needs a high rate to the end in order to empty the irrelevant electrodes.
AMPLE = 4.0


@dataclass(frozen=True, kw_only=True)
class Size:
    """The values of the options of `Sizing`, which the model's YAML explains."""

    members: int
    schedule: str
    width: int
    steps: int
    sparsity: float
    focus: float
    drift: float


# For about a second of data a feature, as in a few minutes of ECoG.
SCARCE = Size(
    members=2, schedule="constant", width=32, steps=50, sparsity=0.03, focus=1.0, drift=0.25
)


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """The options that follow the data where they are None."""

    members: PositiveInt | None
    schedule: Literal["constant", "cosine"] | None = "constant"
    width: PositiveInt | None
    steps: PositiveInt | None
    sparsity: NonNegativeFloat | None
    focus: NonNegativeFloat | None
    drift: NonNegativeFloat | None

    def size(self, frames: Frames, choices: Choices) -> Size:
        """With more seconds a feature, every electrode can be afforded, and so can more units."""
        per_feature, seconds = frames.seconds_per_feature, int(frames.labelled.sum()) / frames.rate
        longer = min(LONGER, max(1.0, math.sqrt(seconds / USUAL_SECONDS)))
        fitting = Size(
            members=1 if per_feature >= AMPLE else SCARCE.members,
            schedule="cosine" if per_feature >= AMPLE else SCARCE.schedule,
            width=round(SCARCE.width * min(WIDER, per_feature**0.25)),
            steps=round(SCARCE.steps * longer),
            sparsity=SCARCE.sparsity / per_feature,
            focus=SCARCE.focus / per_feature,
            drift=SCARCE.drift / math.sqrt(per_feature),
        )
        reason = f"it follows the data: {seconds:.0f} s, which is {per_feature:.2g} s a feature"
        each = asdict(fitting).items()
        return Size(**{n: choices.resolve(n, getattr(self, n), Choice(v, reason)) for n, v in each})
