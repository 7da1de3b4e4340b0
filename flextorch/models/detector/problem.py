"""What a linear classifier learns from."""

from dataclasses import dataclass

import torch
from torch import Tensor

from flextorch.frames import FOLDS, Folds
from flextorch.numerics.losses import Design


@dataclass(frozen=True, eq=False)
class Problem:
    """What a classifier learns from.

    Attributes:
        labels: (frames, fingers): 1, 0, or NaN if unknown.
        balanced: Whether movement and rest each make half of a finger's loss.
    """

    design: Design
    labels: Tensor
    folds: Folds
    names: list[str]
    balanced: bool = False

    def shares(self) -> Tensor:
        """(folds + 1, fingers, frames): each frame's part in a mean loss.

        All 0 for a finger whose label never changes in a fold.
        """
        classes = torch.stack([self.folds.train[:, None] & (y == self.labels.T) for y in (0, 1)])
        counts = classes.sum(-1, keepdim=True)
        totals = 2 * counts if self.balanced else counts.sum(0)
        return (classes / totals.clamp(min=1)).sum(0) * (counts > 0).all(0)

    def held_out(self, weights: Tensor) -> Tensor:
        """Held-out scores (frames, fingers), from weights of (folds + 1, fingers, columns + 1)."""
        return self.folds.pool(self.design.scores(weights[FOLDS]))
