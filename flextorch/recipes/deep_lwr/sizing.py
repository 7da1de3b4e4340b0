"""Fitting the networks' size, training and restraints to the amount of data."""

import math
from dataclasses import dataclass, fields, replace

from pydantic import NonNegativeFloat, PositiveInt

from flextorch.frames import Frames
from flextorch.recipes.shared.regression import plenty

# `sparsity` and `steps` are stated for this many seconds of data.
USUAL_SECONDS = 200.0
# At most this many times the width and the steps of `CROWDED`.
WIDER, LONGER = 2.0, 3.0


@dataclass(frozen=True, kw_only=True)
class Size:
    width: int
    steps: int
    sparsity: float
    focus: float
    drift: float


CROWDED = Size(width=32, steps=50, sparsity=0.03, focus=1.0, drift=0.25)


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """The options that follow the data where they are None."""

    width: PositiveInt | None
    steps: PositiveInt | None
    sparsity: NonNegativeFloat | None
    focus: NonNegativeFloat | None
    drift: NonNegativeFloat | None

    def size(self, frames: Frames) -> Size:
        """With more seconds a feature, every electrode can be afforded, and so can more units."""
        ample, seconds = plenty(frames), int(frames.labelled.sum()) / frames.rate
        longer = min(LONGER, max(1.0, math.sqrt(seconds / USUAL_SECONDS)))
        fitting = Size(
            width=round(CROWDED.width * min(WIDER, ample**0.25)),
            steps=round(CROWDED.steps * longer),
            sparsity=CROWDED.sparsity / ample,
            focus=CROWDED.focus / ample,
            drift=CROWDED.drift / math.sqrt(ample),
        )
        given = {field.name: getattr(self, field.name) for field in fields(Size)}
        return replace(fitting, **{name: v for name, v in given.items() if v is not None})
