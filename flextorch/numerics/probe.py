"""The ridge probe: a quick held-out score, which stands in for the model in choosing an option."""

import torch
from torch import Tensor

from flextorch.numerics.losses import INTERCEPT, Design, SquaredLoss
from flextorch.numerics.relevance import relevance
from flextorch.numerics.statistics import correlation, deviation

# On standardised columns. The best of three decades is close enough to the best of all.
PENALTIES = (0.03, 0.3, 3.0)
# A probe reads this many features, so that it takes a tenth of a second, in this many folds. On
# fewer frames than the last its scores are mostly chance, and the default option stays.
PROBE_FEATURES, PROBE_FOLDS, PROBE_FRAMES = 32, 5, 1000


def ridge_weights(loss: SquaredLoss, penalty: Tensor) -> Tensor:
    """w = (G + penalty)⁻¹ m for the loss's second moments G and m: (..., targets, columns).

    `penalty` is (..., columns, columns), and broadcasts against G.
    """
    return torch.linalg.solve(loss.gram + penalty, loss.moment.mT).mT


def ridge_penalty(loss: SquaredLoss) -> Tensor:
    """The identity, but for the intercept, which is free."""
    diagonal = torch.ones_like(loss.gram[0, 0])
    diagonal[INTERCEPT] = 0
    return diagonal.diag()


def most_relevant(x: Tensor, y: Tensor, rows: Tensor, count: int = PROBE_FEATURES) -> Tensor:
    """Where a probe's features lie in (frames, channels, kinds) flattened, judged on `rows`."""
    weight = relevance(x.permute(1, 2, 0), y.nan_to_num(0.0), rows[None], deviation(x))
    return weight.flatten().argsort(descending=True)[:count]


def ridge_scores(x: Tensor, fitted: Tensor, y: Tensor, train: Tensor, held_out: Tensor) -> Tensor:
    """The mean held-out r with y of ridge regression, at the best of `PENALTIES`; 0 if undefined.

    Args:
        x: (frames, columns).
        fitted: (frames, candidates, targets), what the regression is fitted to.
        y: (frames, targets).
        train, held_out: (folds, frames) masks, of frames whose targets are finite.

    Returns:
        (candidates,).
    """
    design, rows = Design.of(x), held_out.any(0)
    loss = SquaredLoss.of(design.matrix, fitted.flatten(1).nan_to_num(0.0), train, exact=True)
    each = [ridge_weights(loss, size * ridge_penalty(loss)) for size in PENALTIES]
    weights = torch.stack(each).float().to(x.device)
    pooled = (weights @ design.matrix).mul_(held_out[:, None]).sum(1).permute(2, 0, 1)
    r = correlation(pooled[rows].unflatten(-1, fitted.shape[1:]), y[rows, None, None])
    return r.nan_to_num(0.0).mean(-1).amax(0)


def screened_ridge(x: Tensor, y: Tensor, rows: Tensor, count: int, penalty: float) -> Tensor:
    """(frames, targets) predictions, each from the `count` columns that covary most with it.

    The columns are picked, and the weights fitted, on `rows` alone. A column whose covariance is a
    share s of the largest has the penalty `penalty` / s² (the adaptive ridge).
    """
    own, mean = x[rows] - x[rows].mean(0), y[rows].mean(0)
    covariance = (y[rows] - mean).T @ own / len(own)
    sizes, best = covariance.abs().topk(min(count, x.shape[1]))
    design = own.T[best]
    loss = SquaredLoss(design @ design.mT / len(own), covariance.gather(1, best)[:, None])
    penalties = penalty * ((sizes[:, :1] + 1e-6) / (sizes + 1e-6)).square()
    weights = ridge_weights(loss, penalties.diag_embed())[:, 0]
    return x @ torch.zeros_like(covariance).scatter_(1, best, weights).T
