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
    middle = (x.shape[axis] - 1) // 2
    if not _numpy_may_read(x):
        # Unlike `median`, this is deterministic under CUDA and has a counterpart in ONNX.
        return x.topk(middle + 1, axis, largest=False).values.narrow(axis, middle, 1)
    return _sorted_by_numpy(x, axis).narrow(axis, middle, 1)


def _numpy_may_read(x: Tensor) -> bool:
    return can_branch_on(x) and not x.requires_grad and x.dtype != torch.bfloat16


def _sorted_by_numpy(x: Tensor, axis: int) -> Tensor:
    """It sorts with vector instructions, in a third of the time that torch takes even to select."""
    return torch.from_numpy(np.sort(x.numpy(), axis))


def thinned(x: Tensor) -> Tensor:
    return x[:: -(-len(x) // MAX_QUANTILE_FRAMES)]


def deviation(x: Tensor) -> Tensor:
    """The standard deviation, or 1 for a constant series, so that dividing by it is safe."""
    return x.std(0, correction=0).where(varies(x), 1.0)


def varies(x: Tensor) -> Tensor:
    return x.amax(0) > x.amin(0)


def correlation(a: Tensor, b: Tensor) -> Tensor:
    """Pearson's r along the first axis, with broadcasting; NaN where either series is constant."""
    defined = varies(a) & varies(b)
    a, b = (a - a.mean(0)) / deviation(a), (b - b.mean(0)) / deviation(b)
    return (a * b).mean(0).clamp(-1, 1).where(defined, torch.nan)
