"""The three states of a moving finger, labelled from the glove. Series are (frames, fingers).

The names are those of Wang et al.: extension leads away from rest, and flexion back to it.
"""

import math

import torch
from torch import Tensor, nn

from flextorch.numerics.movement import close_gaps, frames_since, frames_until, rest_level
from flextorch.numerics.statistics import quantiles

STATES = ("extension", "flexion", "rest")
EXTENSION, FLEXION, REST = range(3)
# (from, to): a finger leaves rest only by extension, and returns to it only by flexion.
IMPOSSIBLE = ((EXTENSION, REST), (REST, FLEXION))

# Shares of a finger's reach: a stroke must pass the first, and lasts while it is above the second.
# Lower ones would also label drift, and a finger that follows its neighbour.
MIN_PEAK, STROKE_END = 0.3, 0.08
# Seconds: the deviation of the Gaussian that smooths the trace, so that a glove's steps make no
# turns. It is one sample at 25 Hz.
SMOOTHING = 0.04
# Seconds: a pause up to this long lies between the strokes of one bout, and is not yet rest.
MAX_PAUSE = 0.5


def rest_and_reach(y: Tensor) -> tuple[Tensor, Tensor]:
    """Each finger's rest level, and its reach: the signed distance to the far end of its range.

    The far end is the 1st or the 99th percentile, so a glove of either sign will do. The reach is 0
    only for a finger that never moves.
    """
    rest = rest_level(y)
    low, high = quantiles(y, 0.01, 0.99) - rest
    low, high = (torch.stack(y.aminmax(dim=0)) - rest).where(low == high, torch.stack([low, high]))
    return rest, high.where(high >= -low, low)


def phases(excursion: Tensor, rate: float) -> Tensor:
    """The state of each frame, from an unbroken trace that is 0 at rest and 1 at its reach.

    A stroke is a run in one direction whose higher end passes `MIN_PEAK`. Each peak therefore has
    extension before it and flexion after it, and no impossible transition is ever labelled.
    """
    smooth = _smoothed(excursion.nan_to_num(0.0), SMOOTHING * rate)
    rising = smooth.diff(dim=0, prepend=smooth[:1] - 1) > 0
    turns = torch.ones_like(rising)
    turns[:-1] = rising[:-1] != rising[1:]
    index = torch.arange(len(smooth), device=smooth.device)[:, None]
    next_turn = index + frames_until(turns)
    last_turn = (index - 1 - frames_since(turns).roll(1, 0)).clamp(min=0)
    top = smooth.gather(0, next_turn.where(rising, last_turn))
    higher_end = smooth.where(rising, smooth.roll(1, 0))
    moving = close_gaps((top > MIN_PEAK) & (higher_end > STROKE_END), round(MAX_PAUSE * rate))
    return torch.full_like(next_turn, FLEXION).masked_fill(rising, EXTENSION).where(moving, REST)


def _smoothed(y: Tensor, width: float) -> Tensor:
    reach = math.ceil(3 * width)
    taps = (-0.5 * (torch.arange(-reach, reach + 1, device=y.device) / width) ** 2).softmax(0)
    padded = nn.functional.pad(y.T[None], (reach, reach), mode="replicate")[0].T
    return (padded.unfold(0, len(taps), 1) * taps).sum(-1)
