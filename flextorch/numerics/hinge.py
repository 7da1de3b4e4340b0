"""Hinge losses, minimised by the method of multipliers. Shapes are those of `losses`.

max(0, s) is the greatest a·s for a in [0, 1]. Charging a for leaving a given multiplier makes the
loss smooth, so a proximal solver applies and an L1 penalty gives exact zeros. Moving the
multipliers to the best a, and solving again, converges to the optimum of the hinge itself.
"""

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

# The corner is rounded over this much of the margin. It sets the speed and not the optimum.
ROUNDING = 1.0


@dataclass(frozen=True, eq=False)
class HingeLoss:
    """The mean of max(0, 1 − ys) over a fold's frames."""

    design: Tensor  # (columns, frames)
    labels: Tensor  # (targets, frames), 0 or 1
    shares: Tensor  # (folds, targets, frames)
    multipliers: Tensor  # (..., folds, targets, frames), changed in place

    def slack(self, scores: Tensor) -> Tensor:
        return scores.mul_(1 - 2 * self.labels).add_(1)

    def to_scores(self, pull: Tensor) -> Tensor:
        """From a gradient in the slacks to the gradient in the scores."""
        return pull.mul_(1 - 2 * self.labels)

    def gradient(self, weights: Tensor) -> Tensor:
        pull = self._best(self.slack(weights @ self.design)).mul_(self.shares)
        return self.to_scores(pull) @ self.design.T

    def restrict(self, columns: Tensor) -> Self:
        return replace(self, design=self.design[columns])

    def recentre(self, weights: Tensor) -> Tensor:
        """Move the multipliers. Returns each fold's duality gap, as a share of the loss at 0."""
        slack = self.slack(weights @ self.design)
        self.multipliers.copy_(self._best(slack))
        gap = ((slack.relu() - self.multipliers * slack) * self.shares).sum((-2, -1))
        return gap / self.shares.sum((-2, -1)).clamp(min=1e-12)

    def _best(self, slack: Tensor) -> Tensor:
        return self.multipliers.add(slack, alpha=1 / ROUNDING).clamp_(0, 1)


class MulticlassHingeLoss(HingeLoss):
    """The mean of Σ max(0, 1 + s_r − s_y) over the wrong classes r.

    The labels are one-hot, and the shares are 0 at each frame's own class.
    """

    def slack(self, scores: Tensor) -> Tensor:
        return scores.sub_((scores * self.labels).sum(-2, keepdim=True) - 1)

    def to_scores(self, pull: Tensor) -> Tensor:
        return pull.sub_(self.labels * pull.sum(-2, keepdim=True))
