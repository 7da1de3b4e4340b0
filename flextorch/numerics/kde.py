"""Gaussian kernel densities of pairs of positions, and their bandwidths."""

import torch
from torch import Tensor

# Candidate bandwidths, as multiples of the least that is allowed: from 1 to 17, in steps of 50%.
WIDTHS = [1.5**step for step in range(8)]
# The criterion's cost is the product of these two, so longer series are thinned to them: the points
# that are left out in turn, and the kernels that predict them.
MAX_POINTS, MAX_KERNELS = 200, 1500
# The least log of a kernel. It bounds an outlier's effect, and keeps the product of two kernels
# clear of underflow in float32.
LOG_FLOOR = -30.0


def bandwidths(points: Tensor, least: float) -> Tensor:
    """For (count, 2) points, the two bandwidths h of highest leave-one-out likelihood.

    They maximise Σi log Σ(j ≠ i) exp(−Σd (x[i, d] − x[j, d])² / 2h[d]²) / (h[0] h[1]), which is eq.
    4 of Wang, Schalk and Ji 2011.

    A value that repeats exactly, as a quantised glove's do, would reward a width of zero without
    bound. So each point is left out along with all that share one of its coordinates, and no width
    is below `least`.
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
    """−(grid − value)² / 2 width², as (grid, values)."""
    return -0.5 * ((grid[:, None] - values) / width) ** 2


def density(grid: Tensor, values: Tensor, width: Tensor | float) -> Tensor:
    """(grid,): the sum of a Gaussian kernel at each value, each with a mass of 1 on the grid."""
    return _normalised(log_kernels(grid, values, width), 0).sum(1)


def conditional(grid: Tensor, points: Tensor, widths: Tensor) -> Tensor:
    """P(second | first) as (grid, grid), from (count, 2) points and their two bandwidths.

    P(b | a) = Σi K(a − x[i, 0]) K(b − x[i, 1]) / Σi K(a − x[i, 0]). Far from every point, the
    nearest ones decide.
    """
    given = _normalised(log_kernels(grid, points[:, 0], widths[0]), 1)
    return given @ _normalised(log_kernels(grid, points[:, 1], widths[1]), 0).T


def _normalised(logs: Tensor, axis: int) -> Tensor:
    return (logs - logs.amax(axis, keepdim=True)).clamp(min=LOG_FLOOR).softmax(axis)
