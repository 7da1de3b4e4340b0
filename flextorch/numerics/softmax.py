"""Logistic regression over two classes or more, for a batch of folds at once."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from flextorch.numerics.solvers import accelerated_descent

# Where the descent stops. It can be tight, since trials are few and an iteration is cheap.
TOLERANCE = 1e-6
# Directions weaker than this share of the strongest one's variance hold only rounding.
RANK_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class SoftmaxLoss:
    """The mean cross-entropy. Weights are (folds, classes, columns)."""

    design: Tensor  # (columns, rows)
    labels: Tensor  # (classes, rows), one-hot
    shares: Tensor  # (folds, 1, rows), summing to 1 over the rows

    def gradient(self, weights: Tensor) -> Tensor:
        return (((weights @ self.design).softmax(-2) - self.labels) * self.shares) @ self.design.T

    def restrict(self, columns: Tensor) -> "SoftmaxLoss":
        return replace(self, design=self.design[columns])


def softmax_regression(
    x: Tensor, labels: Tensor, masks: Tensor, classes: int, penalty: float
) -> tuple[Tensor, Tensor]:
    """Weights (folds, classes, columns) and biases (folds, classes), on the rows in each mask.

    It minimises Σ cross-entropy + penalty ‖w‖² / 2, where for two classes w is the difference of
    their weights, so that the penalty is scikit-learn's 1 / C. The descent runs on the whitened
    principal components of x (rows, columns), of which there are no more than rows.
    """
    mean = x.mean(0)
    left, values, right = torch.linalg.svd(x - mean, full_matrices=False)
    kept = values**2 > RANK_TOLERANCE * values[0] ** 2
    whitening = (len(x) ** 0.5 / values).where(kept, 0.0)
    design = nn.functional.pad(left * values * whitening, (0, 1), value=1.0).T
    counts = masks.sum(1, keepdim=True).to(x)
    one_hot = nn.functional.one_hot(labels, classes).T.to(x)
    loss = SoftmaxLoss(design, one_hot, (masks / counts)[:, None])

    l2 = nn.functional.pad(whitening**2, (0, 1)).expand(classes, -1) / counts[..., None]
    l2 = l2 * penalty * (2 if classes == 2 else 1)
    zeros = torch.zeros_like(l2)
    solved = accelerated_descent(loss, zeros, zeros, l2, zeros + TOLERANCE, joint=True)
    weight = (solved[..., :-1] * whitening) @ right
    return weight, solved[..., -1] - weight @ mean
