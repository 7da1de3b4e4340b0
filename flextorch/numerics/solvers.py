"""Penalised linear models, solved for a batch of folds and targets at once."""

import torch
from torch import Tensor

from flextorch.numerics.losses import Loss, SquaredLoss

# The device is asked whether the solver has converged only once in this many iterations.
CHECK_EVERY = 8
MAX_ITERATIONS = 2000
MAX_WORKING_SETS = 20


def elastic_net(
    loss: Loss, start: Tensor, l1: Tensor, l2: Tensor, tolerance: Tensor, joint: bool = False
) -> Tensor:
    """Minimise loss(w) + Σ l1 |w| + Σ l2 w² / 2, from `start`.

    The penalties broadcast against the weights, so a zero leaves a column free. The solver stops
    when no optimality condition is violated by more than `tolerance`. It iterates on a working
    set of columns: those in use, and those whose gradient asks to join. With `joint`, the
    loss ties the targets together, so they are one problem and take one step size.
    """
    weights = start.clone()
    l1, l2 = l1.expand_as(start), l2.expand_as(start)
    for _ in range(MAX_WORKING_SETS):
        excess = _violation(loss.gradient(weights), weights, l1, l2) - tolerance
        if not (excess > 0).any():
            break
        wanted = (weights != 0) | (excess > -tolerance)
        columns = wanted.flatten(0, -2).any(0).nonzero()[:, 0]
        weights[..., columns] = accelerated_descent(
            loss.restrict(columns),
            weights[..., columns],
            l1[..., columns],
            l2[..., columns],
            0.7 * tolerance,
            joint,
        )
    return weights


def accelerated_descent(
    loss: Loss, weights: Tensor, l1: Tensor, l2: Tensor, tolerance: Tensor, joint: bool
) -> Tensor:
    """FISTA with adaptive restart (O'Donoghue and Candès 2015), each problem at its own pace.

    The step follows the curvature met between one iterate and the next. For a logistic loss on
    rare events that is far below the global bound, so the steps are several times longer.
    """
    axes = (-2, -1) if joint else (-1,)
    curvature = torch.full_like(weights.sum(axes, keepdim=True), 4.0)
    age = torch.zeros_like(curvature)
    ahead, gradient = weights, loss.gradient(weights)
    for iteration in range(1, MAX_ITERATIONS + 1):
        pulled = curvature * ahead - gradient
        updated = (pulled - pulled.clamp(-l1, l1)) / (curvature + l2)
        moved = updated - weights
        uphill = ((ahead - updated) * moved).sum(axes, keepdim=True) > 0
        age = (age + 1).masked_fill(uphill, 1.0)
        weights, before, old_gradient = updated, ahead, gradient
        ahead = weights + (age - 1) / (age + 2) * moved
        gradient = loss.gradient(ahead)

        change = ahead - before
        response = ((gradient - old_gradient) * (change != 0)).norm(dim=axes, keepdim=True)
        secant = response / change.norm(dim=axes, keepdim=True).clamp(min=1e-12)
        curvature = torch.maximum(0.9 * curvature, 1.3 * secant).clamp(min=1e-4)
        if iteration % CHECK_EVERY == 0:
            violation = _violation(loss.gradient(weights), weights, l1, l2)
            if not (violation > tolerance).any():
                break
    return weights


def _violation(gradient: Tensor, weights: Tensor, l1: Tensor, l2: Tensor) -> Tensor:
    """How far each weight's subgradient is from containing zero."""
    gradient = gradient + l2 * weights
    return torch.where(weights == 0, gradient.abs() - l1, (gradient + l1 * weights.sign()).abs())


class RidgeSolver:
    """Ridge regression for any penalty from one eigendecomposition a fold.

    At a penalty of zero it gives the least-squares solution of least norm.
    """

    # Directions weaker than this share of the strongest hold only the rounding of float32 data.
    RANK_TOLERANCE = 1e-11

    def __init__(self, loss: SquaredLoss) -> None:
        self.means, self.target_means = loss.gram[:, -1:, :-1], loss.moment[..., -1:]
        covariance = loss.gram[:, :-1, :-1] - self.means.mT @ self.means
        values, self.vectors = torch.linalg.eigh(covariance)
        self.values = values[:, None]
        self.rotated = (loss.moment[..., :-1] - self.target_means * self.means) @ self.vectors

    def solve(self, penalty: float) -> Tensor:
        real = self.values > self.RANK_TOLERANCE * self.values[..., -1:].clamp(min=1e-6)
        weights = (self.rotated / (self.values + penalty)).where(real, 0.0) @ self.vectors.mT
        return torch.cat([weights, self.target_means - weights @ self.means.mT], -1)
