"""Widening credible intervals until they hold the truth on frames that the filter has not seen."""

import math

import torch
from torch import Tensor

from flextorch.frames import Folds
from flextorch.numerics.statistics import quantiles

# A margin is one of this many quantiles of the misses, from the interval's level to the largest.
# For a 90% interval, they lie 0.1% of coverage apart.
CANDIDATES = 101


def margins(miss: Tensor, folds: Folds, level: float, caution: float) -> Tensor:
    """(folds + 1, fingers): each fold's margin from the other folds, and last that from all.

    `miss`, (frames, fingers), is how far the truth lies outside its held-out interval, or 0.
    """
    each = [[miss[rows & own] for own in folds.held_out] for rows in folds.train]
    return torch.stack([least_margin([m for m in row if len(m)], level, caution) for row in each])


def least_margin(misses: list[Tensor], level: float, caution: float) -> Tensor:
    """(fingers,): the least margin for which mean coverage − caution × standard error ≥ level.

    `misses` has (frames, fingers) for each fold. The mean and its standard error are over the folds
    and not the frames, since a whole stretch misses when the glove's rest level shifts. If the
    folds agree, the caution adds nothing.
    """
    levels = torch.linspace(level, 1, CANDIDATES, dtype=torch.float64, device="cpu").tolist()
    candidates = quantiles(torch.cat(misses), *levels).T.contiguous()
    ordered = (miss.T.contiguous().sort().values for miss in misses)
    covered = torch.stack(
        [torch.searchsorted(own, candidates, right=True) / own.shape[1] for own in ordered]
    )
    mean = covered.mean(0)
    error = covered.std(0, correction=0) / math.sqrt(max(1, len(misses) - 1))
    # Rounding may leave the first candidate, which covers `level` of all frames, a little short.
    enough = mean - caution * error >= mean[:, :1].clamp(max=level)
    return candidates.where(enough, candidates[:, -1:]).amin(1)


def widen(held_out: Tensor, y: Tensor, folds: Folds, level: float, caution: float) -> Tensor:
    """Widen the held-out intervals in place by each fold's margin, and return the whole span's."""
    lower, upper = held_out[..., 2], held_out[..., 3]  # After the estimate and the observation.
    each = margins(torch.maximum(lower - y, y - upper).clamp(min=0), folds, level, caution)
    own = folds.pool(each[:, None].expand(-1, len(y), -1))
    lower -= own
    upper += own
    return each[-1]
