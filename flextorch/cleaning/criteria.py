"""What can be wrong with a channel, as plain functions of windows: (..., samples, channels).

They are named as in pyprep, but the rules are ours. No criterion depends on the signal's unit.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.numerics.statistics import lower_half

# The least amplitude. Its square is still a normal float32.
TINY = 1e-15


class Agreement(NamedTuple):
    """Of each channel x with its prediction p from the others. Each is (..., channels).

    Attributes:
        amplitude: rms(x).
        error: rms(x − p).
        slope: Σxp / Σp², which a gain on x multiplies.
        correlation: Σxp / √(Σx² Σp²).
        own_amplitude: rms(x − slope × p): the part that is the channel's alone. Chewing and other
            noise that the channels share leave it as it is.
    """

    amplitude: Tensor
    error: Tensor
    slope: Tensor
    correlation: Tensor
    own_amplitude: Tensor


def agreement(x: Tensor, predicted: Tensor) -> Agreement:
    """Through the error e = x − p, whose moments keep their precision however alike x and p are."""
    error = x - predicted
    xx, pp, ee, ep = (
        (a * b).mean(-2)
        for a, b in ((x, x), (predicted, predicted), (error, error), (error, predicted))
    )
    excess = ep / pp.clamp(min=TINY**2)
    powers = torch.stack([xx, pp, ee, ee - excess * ep])
    amplitude, expected, size, own = powers.clamp(min=TINY**2).sqrt().unbind()
    slope = (1 + excess) * (pp > 0)
    return Agreement(amplitude, size, slope, slope * expected / amplitude, own)


def rms(x: Tensor) -> Tensor:
    return x.square().mean(-2).sqrt().clamp(min=TINY)


def find_bad_by_flat(windows: Tensor, share: float = THRESHOLDS.flat) -> Tensor:
    """At least `share` of the samples equal the window's least or greatest: zero, frozen or railed.

    A missing channel is flat too, once its gap is filled with its latest value.
    """
    low, high = windows.amin(-2, keepdim=True), windows.amax(-2, keepdim=True)
    between = torch.minimum(windows - low, high - windows).sign_()
    return between.mean(-2) <= 1 - share + 1e-6


def find_frozen_features(windows: Tensor, counts: bool) -> Tensor:
    """No kind changes within (..., frames, channels, kinds).

    A unit may well be silent, so `counts` are frozen only when those of all channels are.
    """
    frozen = (windows.amax(-3) - windows.amin(-3)).amax(-1) == 0
    return (frozen.float().amin(-1, keepdim=True) > 0).expand_as(frozen) if counts else frozen


def find_bad_by_deviation(amplitude: Tensor, typical: Tensor, factor: Tensor) -> Tensor:
    """amplitude > factor × the typical channel's."""
    return amplitude > factor * typical


def find_bad_by_correlation(correlation: Tensor, least: Tensor) -> Tensor:
    """The channel no longer follows what the others predict: correlation < least."""
    return correlation < least


def robust_z_scores(values: Tensor) -> Tensor:
    """(value − median) / (1.4826 × the median absolute deviation), across the channels."""
    excess = values - values.quantile(0.5)
    return excess / (1.4826 * excess.abs().quantile(0.5))


def median_of(values: Tensor, excluded: Tensor) -> Tensor:
    """The lower median over the last axis, which is kept, without the `excluded` channels."""
    size = values.shape[-1]
    lowest = lower_half(values.masked_fill(excluded, torch.inf), -1)
    middle = ((size - 1 - excluded.float().sum(-1, keepdim=True)) / 2).clamp(min=0.0).long()
    return lowest.gather(-1, middle.expand(*lowest.shape[:-1], 1)).clamp(max=1 / TINY)
