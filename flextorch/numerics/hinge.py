"""Hinge losses, minimised by the method of multipliers. Shapes are those of `losses`.

For a slack s, max(0, s) = max over a in [0, 1] of a·s. Subtracting SMOOTHING × (a − m)² / 2, for a
given multiplier m, makes that smooth, with the best a at clip(m + s / SMOOTHING, 0, 1). So a
proximal solver applies, and an L1 penalty gives exact zeros. Setting m to the best a and solving
again converges to the optimum of the hinge itself.
"""

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

# The width of the quadratic that rounds the hinge's corner, in units of the margin. It sets the
# speed of convergence, and not the optimum.
SMOOTHING = 1.0


@dataclass(frozen=True, eq=False)
class HingeLoss:
    """The mean of max(0, 1 − ys) over a fold's frames, for a score s and a label y of ±1."""

    design: Tensor  # (columns, frames)
    labels: Tensor  # (targets, frames), 0 or 1
    shares: Tensor  # (folds, targets, frames)
    multipliers: Tensor  # (..., folds, targets, frames), changed in place

    def slack(self, scores: Tensor) -> Tensor:
        return scores.mul_(1 - 2 * self.labels).add_(1)

    def to_scores(self, gradient: Tensor) -> Tensor:
        """From a gradient in the slacks to the gradient in the scores."""
        return gradient.mul_(1 - 2 * self.labels)

    def gradient(self, weights: Tensor) -> Tensor:
        gradient = self._best_multipliers(self.slack(weights @ self.design)).mul_(self.shares)
        return self.to_scores(gradient) @ self.design.T

    def restrict(self, columns: Tensor) -> Self:
        return replace(self, design=self.design[columns])

    def recentre(self, weights: Tensor) -> Tensor:
        """Move the multipliers. Returns each fold's duality gap, as a share of the loss at 0."""
        slack = self.slack(weights @ self.design)
        self.multipliers.copy_(self._best_multipliers(slack))
        gap = ((slack.relu() - self.multipliers * slack) * self.shares).sum((-2, -1))
        return gap / self.shares.sum((-2, -1)).clamp(min=1e-12)

    def _best_multipliers(self, slack: Tensor) -> Tensor:
        return self.multipliers.add(slack, alpha=1 / SMOOTHING).clamp_(0, 1)


class MulticlassHingeLoss(HingeLoss):
    """The mean of Σ max(0, 1 + s_r − s_y) over the wrong classes r.

    The labels are one-hot, and the shares are 0 at each frame's own class.
    """

    def slack(self, scores: Tensor) -> Tensor:
        return scores.sub_((scores * self.labels).sum(-2, keepdim=True) - 1)

    def to_scores(self, gradient: Tensor) -> Tensor:
        return gradient.sub_(self.labels * gradient.sum(-2, keepdim=True))
