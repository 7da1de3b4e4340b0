"""A quick held-out score, to choose between ways of preparing features or targets."""

import torch
from torch import Tensor

from flextorch.numerics.losses import Design, SquaredLoss
from flextorch.numerics.relevance import relevance
from flextorch.numerics.solvers import RidgeSolver
from flextorch.numerics.statistics import correlation, deviation

PENALTIES = (0.03, 0.3, 3.0)
# A probe reads this many features, in this many folds, and says nothing on fewer frames than this.
PROBE_FEATURES, PROBE_FOLDS, PROBE_FRAMES = 32, 5, 1000


def most_relevant(x: Tensor, y: Tensor, rows: Tensor, count: int = PROBE_FEATURES) -> Tensor:
    """Where a probe's features lie in (frames, channels, kinds) flattened, judged on `rows`."""
    standard = (x - x.mean(0)) / deviation(x)
    weight = relevance(standard.permute(1, 2, 0), y.nan_to_num(0.0), rows[None])
    return weight.flatten().argsort(descending=True)[:count]


def ridge_scores(x: Tensor, taught: Tensor, y: Tensor, train: Tensor, held_out: Tensor) -> Tensor:
    """The mean held-out r with y of ridge regression, at the best of `PENALTIES`; 0 if undefined.

    Args:
        x: (frames, columns).
        taught: (frames, candidates, targets), what the regression is fitted to.
        y: (frames, targets).
        train, held_out: (folds, frames) masks, of frames whose targets are finite.

    Returns:
        (candidates,).
    """
    design, rows = Design.of(x), held_out.any(0)
    loss = SquaredLoss.of(design.matrix, taught.flatten(1).nan_to_num(0.0), train, exact=True)
    solver = RidgeSolver(loss)
    weights = torch.stack([solver.solve(penalty).float() for penalty in PENALTIES]).to(x.device)
    pooled = (design.scores(weights) * held_out[..., None]).sum(1).transpose(0, 1)
    r = correlation(pooled[rows].unflatten(-1, taught.shape[1:]), y[rows, None, None])
    return r.nan_to_num(0.0).mean(-1).amax(0)
