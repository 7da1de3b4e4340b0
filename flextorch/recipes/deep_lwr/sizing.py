"""Fitting the networks' size, training and restraints to the amount of data."""

import math
from dataclasses import dataclass, fields, replace
from typing import Literal

from pydantic import NonNegativeFloat, PositiveInt

from flextorch.frames import Frames

# `sparsity` and `steps` are stated for this many seconds of data.
USUAL_SECONDS = 200.0
# At most this many times the width and the steps of `CROWDED`.
WIDER, LONGER = 2.0, 3.0
# From this many seconds for each feature, networks agree with each other, so one a fold will do,
# and no linear model beside them. Their learning rate can then fall.
# With less, the lasso needs it high to the end.
AMPLE = 4.0


@dataclass(frozen=True, kw_only=True)
class Size:
    members: int
    schedule: str
    width: int
    steps: int
    sparsity: float
    focus: float
    drift: float


CROWDED = Size(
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

    def size(self, frames: Frames) -> Size:
        """With more seconds a feature, every electrode can be afforded, and so can more units."""
        ample, seconds = frames.plenty, int(frames.labelled.sum()) / frames.rate
        longer = min(LONGER, max(1.0, math.sqrt(seconds / USUAL_SECONDS)))
        fitting = Size(
            members=1 if ample >= AMPLE else CROWDED.members,
            schedule="cosine" if ample >= AMPLE else CROWDED.schedule,
            width=round(CROWDED.width * min(WIDER, ample**0.25)),
            steps=round(CROWDED.steps * longer),
            sparsity=CROWDED.sparsity / ample,
            focus=CROWDED.focus / ample,
            drift=CROWDED.drift / math.sqrt(ample),
        )
        given = {field.name: getattr(self, field.name) for field in fields(Size)}
        return replace(fitting, **{name: v for name, v in given.items() if v is not None})
