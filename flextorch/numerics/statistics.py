"""Summaries of a series, by default along time, the first axis."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from flextorch.numerics.branching import can_branch_on

# Quantiles of a longer series come from this many evenly spaced frames.
MAX_QUANTILE_FRAMES = 20_000
# Series that are sorted at once, so that their copies stay in cache.
SORTED_AT_ONCE = 64
# Frames that are worked on at once: few enough to stay in cache, and to need no large copy.
TILE_FRAMES = 4096


def quantiles(x: Tensor, *levels: float) -> Tensor:
    """(frames, ...) -> (levels, ...), each the nearest value of the series."""
    sample = thinned(x)
    places = [round(level * (len(sample) - 1)) for level in levels]
    parts = []
    for some in sample.reshape(len(sample), -1).split(SORTED_AT_ONCE, 1):
        # Rows that lie far apart are slow to transpose, so they are brought together first.
        series = some.contiguous().T.contiguous()
        ordered = _sorted_by_numpy(series, -1) if _numpy_may_read(x) else series.sort().values
        parts.append(torch.stack([ordered[:, place] for place in places]))
    return torch.cat(parts, 1).reshape(len(levels), *x.shape[1:])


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
    mean = x.mean(0)
    squares = torch.stack([(rows - mean).square_().sum(0) for rows in x.split(TILE_FRAMES)])
    return (squares.sum(0) / len(x)).sqrt().where(varies(x), 1.0)


def varies(x: Tensor) -> Tensor:
    return x.amax(0) > x.amin(0)


def alike(masks: Tensor) -> Iterator[tuple[list[int], Tensor]]:
    """Groups the frames of (masks, frames) by the masks that hold them: (those masks, the frames).

    A sum over a group is then computed once, for all its masks. Frames in no mask are left out.
    """
    held = masks.cpu()
    begins = (held[:, 1:] != held[:, :-1]).any(0)
    begins = torch.cat([begins.new_ones(1), begins])
    patterns, of_run = held[:, begins].unique(dim=1, return_inverse=True)
    groups = of_run[begins.cumsum(0) - 1]
    for number, pattern in enumerate(patterns.T):
        if pattern.any():
            frames = (groups == number).nonzero()[:, 0]
            yield pattern.nonzero()[:, 0].tolist(), frames.to(masks.device)


def correlation(a: Tensor, b: Tensor) -> Tensor:
    """Pearson's r along the first axis, with broadcasting; NaN where either series is constant."""
    defined = varies(a) & varies(b)
    a, b = a - a.mean(0), b - b.mean(0)
    r = (a * b).mean(0) / a.square().mean(0).sqrt() / b.square().mean(0).sqrt()
    return r.clamp(-1, 1).where(defined, torch.nan)


def cross_correlation(x: Tensor, y: Tensor) -> Tensor:
    """Pearson's r of each of (frames, ...) with each of (frames, targets); 0 for a constant."""
    y, mean = (y - y.mean(0)) * (varies(y) / deviation(y)), x.mean(0)
    tiles = zip(x.split(TILE_FRAMES), y.split(TILE_FRAMES), strict=True)
    products = torch.stack([torch.tensordot(a - mean, b, ([0], [0])) for a, b in tiles]).sum(0)
    return (products * (varies(x) / deviation(x))[..., None] / len(x)).clamp(-1, 1)
