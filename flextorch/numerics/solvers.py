"""Penalised linear models, solved for a batch of folds and targets at once."""

from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.numerics.losses import Loss, SmoothLoss, SquaredLoss

# The device is asked whether the solver has converged only once in this many iterations.
CHECK_EVERY = 8
# Bounds on the work for a problem that has no optimum, such as separable data without a penalty.
MAX_ITERATIONS, MAX_WORKING_SETS, MAX_NEWTON_STEPS = 2000, 20, 16
# With more columns for one target, its Hessian costs more than the gradients that it saves.
MOST_NEWTON_COLUMNS = 1024
# Newton's working set has the columns in use, and as many of those that come nearest to joining.
# It has at least this many of them, and none with less than this share of the gradient needed.
FEWEST_CANDIDATES, NEARLY_JOINING = 48, 0.85
# A Newton step is taken back if it meets this many times the curvature that it expected. From 2,
# it would raise the objective.
OVERSHOOT = 1.7
# A Hessian is stale once a step meets less than this share of its curvature.
STALE = 0.5
# Added to a Hessian's diagonal, as a share of its mean, so that every step is finite.
DAMPING = 1e-3


class Solution(NamedTuple):
    """Weights, and the loss's gradient there if that is known."""

    weights: Tensor
    gradient: Tensor | None = None


def proximal_newton(
    loss: SmoothLoss, start: Solution, l1: Tensor, l2: Tensor, tolerance: Tensor
) -> Solution:
    """The optimum of `elastic_net`, in a few passes over the frames where that takes dozens.

    Each step minimises g·d + dᵀ H d / 2 + penalty(w + d) on a working set of each target's own
    (Lee, Sun and Saunders, SIAM Journal on Optimization 24, 2014). Every fold has its own gradient
    g, but all share the last fold's Hessian H, which changes the steps and not the optimum.
    """
    weights = start.weights
    gradient = loss.gradient(weights) if start.gradient is None else start.gradient
    l1, l2, tolerance = (x.expand_as(weights) for x in (l1, l2, tolerance))
    # For each fold and target, a factor on H. It follows the curvature that the steps meet.
    stiffness, working = torch.ones_like(weights[..., :1]), torch.zeros_like(weights[0]) > 0
    for step in range(MAX_NEWTON_STEPS):
        violated = _violation(gradient, weights, l1, l2) > tolerance
        # It always takes one step, so that two penalties of a path never tie for want of it.
        if step and not violated.any():
            return Solution(weights, gradient)
        if not step or (violated & ~working).any():
            urgency = (gradient.abs() / l1).where((weights == 0) & (l1 > 0), torch.inf).amax(0)
            in_use, near = ((urgency >= least).sum(1) for least in (torch.inf, NEARLY_JOINING))
            size = int(near.minimum(in_use + in_use.clamp(min=FEWEST_CANDIDATES)).max())
            if size > MOST_NEWTON_COLUMNS:
                break
            columns = urgency.topk(size).indices
            working = torch.zeros_like(working).scatter_(1, columns, True)
            hessian = loss.hessian(weights[-1], columns)
            diagonal = hessian.diagonal(dim1=1, dim2=2)
            unit = diagonal.mean(1, keepdim=True).clamp(min=1e-6)
            diagonal.add_(DAMPING * unit)
            hessian /= unit[..., None]

        # On the working sets: (targets, folds, k), divided by the size of the Hessian.
        index, size_of_hessian = columns.expand(len(weights), -1, -1), stiffness * unit
        w = weights.gather(2, index).transpose(0, 1).contiguous()
        g, own_l1, own_l2, allowed = (
            (x.gather(2, index) / size_of_hessian).transpose(0, 1).contiguous()
            for x in (gradient, l1, l2, tolerance)
        )
        model = SquaredLoss(hessian, w @ hessian - g)
        solved = accelerated_descent(model, w, own_l1, own_l2, allowed / 2, joint=False)
        expected = ((solved - w) @ hessian * (solved - w)).sum(2, keepdim=True).transpose(0, 1)

        moved = weights.scatter(2, index, solved.transpose(0, 1))
        there = loss.gradient(moved)
        met = ((there - gradient) * (moved - weights)).sum(2, keepdim=True) / size_of_hessian
        ratio = (met / expected).where(expected > 0, 1.0)
        if (overshot := ratio > OVERSHOOT).any():
            moved = weights.where(overshot, moved)
            there = loss.gradient(moved)
        weights, gradient = moved, there
        stiffness = stiffness * ratio.where(overshot | (ratio < 1), 1.0)
        # With no working set, the next step takes a new Hessian.
        working &= (stiffness[-1] > STALE).all()
        stiffness = stiffness.clamp(min=1)
    return Solution(elastic_net(loss, weights, l1, l2, tolerance.amin(-1, keepdim=True)))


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
    # Four times that of one standardised column. It is corrected from the first step on.
    curvature = torch.full_like(weights.sum(axes, keepdim=True), 4.0)
    age = torch.zeros_like(curvature)
    ahead, gradient, minus_l1 = weights, loss.gradient(weights), -l1
    for iteration in range(1, MAX_ITERATIONS + 1):
        pulled = curvature * ahead - gradient
        updated = (pulled - pulled.clamp(minus_l1, l1)) / (curvature + l2)
        moved = updated - weights
        uphill = ((ahead - updated) * moved).sum(axes, keepdim=True) > 0
        age = (age + 1).masked_fill(uphill, 1.0)
        weights, before, old_gradient = updated, ahead, gradient
        ahead = weights + (age - 1) / (age + 2) * moved
        gradient = loss.gradient(ahead)

        change = ahead - before
        response = ((gradient - old_gradient) * (change != 0)).norm(dim=axes, keepdim=True)
        secant = response / change.norm(dim=axes, keepdim=True).clamp(min=1e-12)
        # It falls slowly, and rises at once with a margin, since too long a step diverges.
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

    def solve(self, penalty: float | Tensor) -> Tensor:
        """For one penalty, or for each target's own: (targets, 1)."""
        real = self.values > self.RANK_TOLERANCE * self.values[..., -1:].clamp(min=1e-6)
        weights = (self.rotated / (self.values + penalty)).where(real, 0.0) @ self.vectors.mT
        return torch.cat([weights, self.target_means - weights @ self.means.mT], -1)
