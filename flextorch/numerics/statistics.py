"""Summaries of a series, by default along time, the first axis."""

import numpy as np
import torch
from torch import Tensor

from flextorch.numerics.branching import can_branch_on

# Quantiles of a longer series come from this many evenly spaced frames.
MAX_QUANTILE_FRAMES = 20_000


def quantiles(x: Tensor, *levels: float) -> Tensor:
    """(frames, ...) -> (levels, ...), each the nearest value of the series."""
    series = thinned(x).movedim(0, -1).contiguous()
    ordered = _sorted_by_numpy(series, -1) if _numpy_may_read(x) else series.sort().values
    return torch.stack([ordered[..., round(level * (ordered.shape[-1] - 1))] for level in levels])


def median(x: Tensor, axis: int) -> Tensor:
    """The lower median along a short axis, which is kept with a length of 1."""
    count = (x.shape[axis] + 1) // 2
    if not _numpy_may_read(x):
        # Unlike torch's `median`, this is deterministic under CUDA and has a counterpart in ONNX.
        return x.topk(count, axis, largest=False, sorted=False).values.amax(axis, keepdim=True)
    return _sorted_by_numpy(x, axis).narrow(axis, count - 1, 1)


def lower_half(x: Tensor, axis: int) -> Tensor:
    """The values along a short axis up to their lower median, in rising order."""
    count = (x.shape[axis] + 1) // 2
    if not _numpy_may_read(x):
        return x.topk(count, axis, largest=False).values
    return _sorted_by_numpy(x, axis).narrow(axis, 0, count)


def _numpy_may_read(x: Tensor) -> bool:
    return can_branch_on(x) and not x.requires_grad and x.dtype != torch.bfloat16


def _sorted_by_numpy(x: Tensor, axis: int) -> Tensor:
    """NumPy sorts with vector instructions, which torch does not have on a CPU."""
    return torch.from_numpy(np.sort(x.numpy(), axis))


def thinned(x: Tensor) -> Tensor:
    return x[:: -(-len(x) // MAX_QUANTILE_FRAMES)]


def deviation(x: Tensor) -> Tensor:
    """The standard deviation, or 1 for a constant series, so that dividing by it is safe."""
    # Two passes can use vector instructions. `std` updates a running mean, and cannot.
    return (x - x.mean(0)).square_().mean(0).sqrt().where(varies(x), 1.0)


def varies(x: Tensor) -> Tensor:
    return x.amax(0) > x.amin(0)


def correlation(a: Tensor, b: Tensor) -> Tensor:
    """Pearson's r along the first axis, with broadcasting; NaN where either series is constant."""
    defined = varies(a) & varies(b)
    a, b = a - a.mean(0), b - b.mean(0)
    r = (a * b).mean(0) / a.square().mean(0).sqrt() / b.square().mean(0).sqrt()
    return r.clamp(-1, 1).where(defined, torch.nan)


def cross_correlation(x: Tensor, y: Tensor) -> Tensor:
    """Pearson's r of each of (frames, ...) with each of (frames, targets); 0 for a constant."""
    x, y = ((own - own.mean(0)).mul_(varies(own) / deviation(own)) for own in (x, y))
    return (torch.tensordot(x, y, ([0], [0])) / len(x)).clamp(-1, 1)
