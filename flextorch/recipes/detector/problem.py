"""What a linear classifier learns from, and the penalty on its weights."""

from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from flextorch.frames import FOLDS, Folds
from flextorch.numerics.losses import Design
from flextorch.recipes.recipe import Share


@dataclass(frozen=True, kw_only=True)
class Regulariser:
    """The elastic net strength × Σj fj (ρ |wj| + (1 − ρ) wj² / 2).

    ρ is 1 for l1, 0 for l2, and otherwise `l1_ratio`.

    Attributes:
        strength: None is chosen on the folds.
        focus: At 0 every factor f is 1. Above that, they are smaller for the electrodes and kinds
            of feature that covary with the labels.
        solver: `newton` is sooner at the same optimum, for one finger's sparse logistic loss.
    """

    penalty: Literal["elastic_net", "l1", "l2"]
    l1_ratio: Share
    strength: PositiveFloat | None
    focus: NonNegativeFloat
    solver: Literal["newton", "fista"] = "fista"

    @property
    def sparsity(self) -> float:
        return {"elastic_net": self.l1_ratio, "l1": 1.0, "l2": 0.0}[self.penalty]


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
