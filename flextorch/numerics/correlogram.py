"""Cross-correlation and its six statistics (Siuly, Li, Wu and Yang), along the last axis."""

import torch
from torch import Tensor

from flextorch.numerics.statistics import median

STATISTICS = ("mean", "median", "mode", "deviation", "maximum", "minimum")
# Real numbers never repeat, so the mode is that of a histogram. More bins would place it more
# finely, and more noisily.
MODE_BINS = 100


def cross_correlation(x: Tensor, y: Tensor) -> Tensor:
    """R[m] = Σ x[i] y[i − m] for m from −(n − 1) to n − 1 (eq. 1), with broadcasting.

    The shorter series is padded with zeros to the length n of the longer.
    """
    from scipy.fft import next_fast_len  # Every decoder loads this module, and few need SciPy.

    n = max(x.shape[-1], y.shape[-1])
    size = next_fast_len(2 * n - 1, real=True)
    circular = torch.fft.irfft(torch.fft.rfft(x, size) * torch.fft.rfft(y, size).conj(), size)
    return torch.cat([circular[..., size - n + 1 :], circular[..., :n]], -1)


def mode(x: Tensor) -> Tensor:
    """The centre of the fullest of equal bins from minimum to maximum; the lowest on a tie."""
    low = x.amin(-1, keepdim=True)
    width = (x.amax(-1, keepdim=True) - low) / MODE_BINS
    bins = ((x - low) / width.where(width > 0, 1.0)).long().clamp(max=MODE_BINS - 1)
    counts = bins.new_zeros(*x.shape[:-1], MODE_BINS)
    counts.scatter_add_(-1, bins, bins.new_ones(1).expand_as(bins))
    return (low + (counts.argmax(-1, keepdim=True) + 0.5) * width)[..., 0]


def summarise(x: Tensor) -> Tensor:
    """(..., lags) -> (..., 6), in the order of `STATISTICS`. The number of lags is odd."""
    figures = x.mean(-1), median(x, -1)[..., 0], mode(x), x.std(-1), x.amax(-1), x.amin(-1)
    return torch.stack(figures, -1)
