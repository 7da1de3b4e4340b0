"""A feature's level within a session, and bringing one session's levels to those of another."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.numerics.statistics import TILE_FRAMES, median, quantiles

# This share of the median channel's deviation is added to each one's before they are compared,
# so that a nearly silent channel is not blown up.
FLOOR = 0.3
# The share of frames at either end that is clipped, so that artefacts do not set a level.
WINSORISED = 0.005
# With less than this share of its usual deviation, a target or its output has stood still.
STILL = 0.5


class Levels(NamedTuple):
    """Each is (channels, kinds)."""

    mean: Tensor
    deviation: Tensor


def levels(x: Tensor) -> Levels:
    """Of (frames, channels, kinds)."""
    low, middle, high = quantiles(x, WINSORISED, 0.5, 1 - WINSORISED)
    # Moments about the median lose no precision, and take a single pass.
    sums = x.new_zeros(2, *x.shape[1:])
    for rows in x.split(TILE_FRAMES):
        excess = rows.clamp(low, high).sub_(middle)
        sums += torch.stack([excess.sum(0), excess.square_().sum(0)])
    mean, square = sums / len(x)
    return Levels(middle + mean, (square - mean.square()).clamp(min=0.0).sqrt())


def session_levels(sessions: Sequence[Tensor]) -> tuple[list[Levels], Levels]:
    """Each session's own, and their average by duration."""
    each, total = list(map(levels, sessions)), sum(map(len, sessions))
    shares = sessions[0].new_tensor([len(x) / total for x in sessions])[:, None, None]
    return each, Levels(*((torch.stack(own) * shares).sum(0) for own in zip(*each, strict=True)))


def floored(deviation: Tensor) -> Tensor:
    return deviation + FLOOR * median(deviation, 0)


def log_ratio(deviation: Tensor, usual: Tensor) -> Tensor:
    """log(deviation / usual), each with its floor. It is 0 where either is."""
    return (floored(deviation) / floored(usual)).log().nan_to_num(0.0, 0.0, 0.0)


def in_both_scales(x: Tensor, y: Tensor, lengths: Sequence[int], turn: int) -> Tensor:
    """Sessions' frames, which take turns of `turn` frames under the pooled scales and their own.

    The first is how a decoder meets a new session, and the second how it does once calibrated.
    A session in which a target hardly moves has no scales of its own that could be trusted.
    """
    sessions, parts = x.split(list(lengths)), []
    each, pooled = session_levels(sessions)
    spreads = torch.stack(
        [(own - own.nanmean(0)).square().nanmean(0) for own in y.split(list(lengths))]
    )
    moving = (spreads >= STILL**2 * spreads.nanmean(0)).all(1).tolist()
    for frames, own, trusted in zip(sessions, each, moving, strict=True):
        ratio = log_ratio(own.deviation, pooled.deviation).exp()
        odd = torch.arange(len(frames), device=x.device) // turn % 2 == 1
        renewed = pooled.mean + (frames - own.mean) / ratio
        parts.append(renewed.where(odd[:, None, None], frames) if trusted else frames)
    return torch.cat(parts)
