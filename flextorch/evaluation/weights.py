"""What a linear classifier rests on. A feature is one kind of one channel, with its history."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.frames import Axes, Folds
from flextorch.numerics.losses import Design
from flextorch.numerics.ranking import auc
from flextorch.numerics.statistics import deviation

# As many as a figure can label legibly.
TOP_FEATURES = 30


@dataclass(frozen=True, eq=False)
class WeightAnalysis:
    """The weights of the model that was fitted on the whole training span, made readable.

    A large weight may only cancel noise, so it is the patterns that show where the signal is.

    Attributes:
        weights: (fingers, channels, kinds), on standardised features and summed over history.
        patterns: The activation patterns Σ w / std(score), for the features' covariance Σ, in the
            same shape. That is each feature's correlation with the score.
        importance: (channels, kinds), each feature's share of all absolute weight.
    """

    weights: Tensor
    patterns: Tensor
    importance: Tensor

    @classmethod
    def of(cls, design: Design, weights: Tensor) -> "WeightAnalysis":
        """From `weights` of (fingers, columns + 1) on the design, with the intercept last."""
        scores = design.scores(weights)
        patterns = (design.matrix[:-1] @ ((scores - scores.mean(0)) / deviation(scores))).T
        unfolded = weights[:, :-1].unflatten(1, design.layout)
        size = unfolded.abs().sum((0, 2))
        return cls(
            unfolded.sum(2),
            patterns.unflatten(1, design.layout)[:, :, 0] / len(scores),
            size / size.sum().clamp(min=1e-30),
        )

    def top(self) -> list[tuple[int, int]]:
        """The channel and kind of the features with most weight, leaving out those with none."""
        shares, order = self.importance.flatten().sort(descending=True, stable=True)
        return [
            divmod(i, self.importance.shape[1]) for i in order[shares > 0][:TOP_FEATURES].tolist()
        ]

    def listed(self, axes: Axes) -> list[dict[str, Any]]:
        return [
            {
                "channel": axes.channel_names[channel],
                "kind": axes.kind_names[kind],
                "share": float(self.importance[channel, kind]),
            }
            for channel, kind in self.top()
        ]


def auc_by_feature_count(
    design: Design, weights: Tensor, labels: Tensor, folds: Folds
) -> tuple[list[int], Tensor]:
    """1, 2, 4, ... features, and the held-out AUC (counts, fingers) with only that many.

    Each fold and finger keeps the features with its own largest weights, without fitting again.
    The intercepts are dropped: they differ between folds by more than one feature can make up.
    """
    unfolded = weights[..., :-1].unflatten(-1, design.layout)
    size = unfolded.abs().sum(-2, keepdim=True)
    rank = size.flatten(2).argsort(descending=True, stable=True).argsort().view_as(size)
    total = design.layout[0] * design.layout[2]
    counts = [2**power for power in range((total - 1).bit_length())] + [total]
    areas = []
    for count in counts:
        kept = nn.functional.pad((unfolded * (rank < count)).flatten(2), (0, 1))
        areas.append(auc(folds.pool(design.scores(kept)), labels))
    return counts, torch.stack(areas)
