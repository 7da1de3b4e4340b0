"""Gaussian kernel densities of pairs of positions, and their bandwidths."""

import torch
from torch import Tensor

# Candidate bandwidths, as multiples of the least that is allowed.
WIDTHS = [1.5**step for step in range(8)]
# The criterion is the mean over at most this many points, under at most this many kernels.
MAX_POINTS, MAX_KERNELS = 200, 1500
# Log kernels stop here, which bounds an outlier's say and keeps products clear of underflow.
LOG_FLOOR = -30.0


def bandwidths(points: Tensor, least: float) -> Tensor:
    """For (count, 2) points, the two bandwidths of highest leave-one-out likelihood.

    A value that repeats exactly would reward a width of zero without bound. So each point is left
    out along with all that share one of its coordinates, and no width is below `least`.
    """
    widths = least * points.new_tensor(WIDTHS)
    if len(points) < 2:
        return widths[[0, 0]]
    kernels = points[:: -(-len(points) // MAX_KERNELS)]
    tested = kernels[:: -(-len(kernels) // MAX_POINTS)]
    gaps = (tested.T[:, :, None] - kernels.T[:, None]).square()
    apart = (gaps > (1e-3 * least) ** 2).all(0)
    first, second = (gaps[:, :, None] / (-2 * widths[:, None] ** 2)).clamp_(min=LOG_FLOOR).exp_()
    density = (first * apart[:, None]) @ second.mT / (widths[:, None] * widths)
    best = density[apart.any(1)].log().sum(0).argmax()
    return widths[torch.stack([best // len(widths), best % len(widths)])]


def log_kernels(grid: Tensor, values: Tensor, width: Tensor | float) -> Tensor:
    """(grid, values), up to a constant."""
    return -0.5 * ((grid[:, None] - values) / width) ** 2


def density(grid: Tensor, values: Tensor, width: Tensor | float) -> Tensor:
    """The sum of the kernels on the grid, each of which has a mass of 1."""
    return _spread(log_kernels(grid, values, width), 0).sum(1)


def conditional(grid: Tensor, points: Tensor, widths: Tensor) -> Tensor:
    """P(second | first) as (grid, grid). Far from every point, the nearest ones decide."""
    given = _spread(log_kernels(grid, points[:, 0], widths[0]), 1)
    return given @ _spread(log_kernels(grid, points[:, 1], widths[1]), 0).T


def _spread(logs: Tensor, axis: int) -> Tensor:
    return (logs - logs.amax(axis, keepdim=True)).clamp(min=LOG_FLOOR).softmax(axis)
