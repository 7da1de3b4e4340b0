"""The ridge probe: a quick held-out score, which stands in for the model in choosing an option."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from flextorch.frames import FOLDS, Folds, Frames
from flextorch.numerics.losses import FEATURES, Design, SquaredLoss
from flextorch.numerics.precision import double
from flextorch.numerics.relevance import relevance
from flextorch.numerics.statistics import correlation, deviation

# On standardised columns. The best of three decades is close enough to the best of all.
PENALTIES = (0.03, 0.3, 3.0)
# A probe reads this many features, so that it takes a tenth of a second, in this many folds. On
# fewer frames than the last its scores are mostly chance, and the default option stays.
PROBE_FEATURES, PROBE_FOLDS, PROBE_FRAMES = 32, 5, 1000
TOO_FEW_FRAMES = f"the default, since fewer than {PROBE_FRAMES} labelled frames cannot tell"


class Score(NamedTuple):
    """Held-out r and R²: means over the targets, each at its best penalty, and 0 if undefined."""

    r: float
    r2: float


@dataclass(frozen=True, eq=False)
class Probe:
    """Ridge regression of y (frames, targets) on a design, in each of the folds.

    Attributes:
        reads: (folds or 1, targets or 1, k): the columns that each regression reads, and last the
            intercept's.
        factors: Like those, each column's factor on the penalty.
    """

    design: Design
    y: Tensor
    folds: Folds
    reads: Tensor
    factors: Tensor

    @classmethod
    def of(cls, x: Tensor, y: Tensor, folds: Folds) -> "Probe":
        """From x of (frames, features, taps of their history)."""
        design = Design.of(x.flatten(1), (x.shape[1], x.shape[2], 1))
        reads = torch.arange(len(design.matrix), device=x.device)[None, None]
        return cls(design, y, folds, reads, (reads < x[0].numel()).to(y))

    def focused(self, count: int) -> "Probe":
        """In each fold, each target reads the `count` columns that covary most with it there.

        One whose covariance is a share s of the largest has 1 / s² of the penalty (the adaptive
        ridge). That suits columns of which each serves one target, as supervised filters do.
        """
        matrix, train = self.design.matrix, self.folds.train[FOLDS]
        shares, y = (train / train.sum(1, keepdim=True))[..., None], self.y.nan_to_num(0.0)
        covariance = (matrix[FEATURES] @ (shares * (y - (shares * y).sum(1, keepdim=True)))).mT
        sizes, best = covariance.abs().topk(min(count, len(matrix) - 1))
        used, reads = pad(best, (0, 1), value=len(matrix) - 1).unique(return_inverse=True)
        factors = pad(((sizes[..., :1] + 1e-6) / (sizes + 1e-6)).square(), (0, 1))
        return Probe(replace(self.design, matrix=matrix[used]), self.y, self.folds, reads, factors)

    def score(
        self,
        fitted: Tensor | None = None,
        penalty: Tensor | None = None,
        sizes: Sequence[float] = PENALTIES,
    ) -> Score:
        """w = (XᵀX / n + `penalty` + size × I)⁻¹ Xᵀy / n, for each of the `sizes`.

        Args:
            fitted: What the regression is fitted to, if not y. It is always scored against y.
            penalty: A further quadratic one, (columns + 1, columns + 1).
        """
        pooled, y = self._held_out(fitted, penalty, sizes)
        r = correlation(pooled, y)
        r2 = (1 - ((pooled - y) / deviation(y)).square().mean(0)).where(r.isfinite(), 0.0)
        return Score(*(float(own.nan_to_num(0.0).mean(-1).max()) for own in (r, r2)))

    def r_of_each(self, size: float) -> Tensor:
        """(targets,): the held-out r at one size of the penalty, and 0 where it is undefined."""
        return correlation(*self._held_out(None, None, [size]))[0].nan_to_num(0.0)

    def _held_out(
        self, fitted: Tensor | None, penalty: Tensor | None, sizes: Sequence[float]
    ) -> tuple[Tensor, Tensor]:
        """The predictions, (labelled frames, sizes, targets), and y to broadcast with them."""
        matrix, held_out = self.design.matrix, self.folds.held_out
        fitted = (self.y if fitted is None else fitted).nan_to_num(0.0)
        loss = SquaredLoss.of(matrix, fitted, self.folds.train[FOLDS], exact=True)
        gram = loss.gram if penalty is None else loss.gram + penalty.to(loss.gram.device).double()
        reads = self.reads.to(gram.device).expand(len(gram), -1, -1)
        fold = torch.arange(len(gram), device=gram.device)[:, None, None, None]
        gram, ridge = (
            gram[fold, reads[..., None], reads[..., None, :]],
            double(self.factors).diag_embed(),
        )
        reads = reads.expand(-1, fitted.shape[1], -1)
        # Targets that read the same columns share one factorisation.
        moment = loss.moment.gather(2, reads).unflatten(1, (gram.shape[1], -1)).mT
        each = [torch.linalg.solve(gram + size * ridge, moment).mT.flatten(1, 2) for size in sizes]
        weights = torch.stack([torch.zeros_like(loss.moment).scatter_(2, reads, w) for w in each])
        weights, rows = weights.float().to(matrix.device), held_out.any(0)
        pooled = (weights @ matrix).mul_(held_out[:, None]).sum(1).permute(2, 0, 1)[rows]
        return pooled, self.y[rows, None]


def most_relevant(
    frames: Frames, count: int = PROBE_FEATURES, rows: Tensor | slice = slice(None)
) -> Tensor:
    """(rows, count, taps): the features that a probe reads, with their history."""
    x = frames.x.unflatten(2, frames.layout[1:])[rows, :, 0]
    y, labelled = frames.y[rows].nan_to_num(0.0), frames.labelled[rows]
    weight = relevance(x.permute(1, 2, 0), y, labelled[None], deviation(x))
    return frames.with_history(weight.flatten().argsort(descending=True)[:count])[rows]
