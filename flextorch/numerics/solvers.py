"""Penalised linear models, solved for a batch of folds and targets at once."""

from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.numerics.losses import Loss, SmoothLoss, SquaredLoss

# The device is asked whether the solver has converged only once in this many iterations.
CHECK_EVERY = 8
# Bounds on the work for a problem that has no optimum, such as separable data without a penalty.
MAX_ITERATIONS, MAX_WORKING_SETS, MAX_NEWTON_STEPS = 2000, 20, 32
# With more columns for one target, its Hessian costs more than the gradients that it saves.
MOST_NEWTON_COLUMNS = 3072
# Newton's working set has the columns in use, and half as many of those that nearly join: at least
# this many of them, and none with less than this share of the gradient needed.
FEWEST_CANDIDATES, NEARLY_JOINING = 48, 0.85
# Targets take their steps together if padding their working sets to one size adds no more than
# this many values to the Hessians, which cost about as much as the calls of a further group.
PADDING = 2**17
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


class _Models(NamedTuple):
    """For some targets: each one's working set, and its Hessian there in a `unit` of its own."""

    targets: Tensor
    columns: Tensor
    hessian: Tensor
    unit: Tensor

    def where(self, wanted: Tensor) -> list["_Models"]:
        """Those of the targets that a mask over all of them keeps, if there are any."""
        if (kept := wanted[self.targets]).all():
            return [self]
        return [_Models(*(own[kept] for own in self))] if kept.any() else []


def proximal_newton(
    loss: SmoothLoss, start: Solution, l1: Tensor, l2: Tensor, tolerance: Tensor
) -> Solution:
    """The optimum of `elastic_net`, in a few passes over the frames where that takes dozens.

    Each step minimises g·d + dᵀ H d / 2 + penalty(w + d) on a working set of each target's own
    (Lee, Sun and Saunders, SIAM Journal on Optimization 24, 2014). Every fold has its own gradient
    g, but all share the last fold's Hessian H, which changes the steps and not the optimum. Where H
    is too stiff for a fold, Nesterov's momentum makes up for it. A target that has converged rests.
    """
    weights = start.weights.clone()
    gradient = loss.gradient(weights) if start.gradient is None else start.gradient.clone()
    l1, l2, tolerance = (x.expand_as(weights) for x in (l1, l2, tolerance))
    # For each fold and target: a factor on H, which follows the curvature that the steps meet, and
    # the steps that it has taken in one direction.
    stiffness, age = torch.ones_like(weights[..., :1]), torch.zeros_like(weights[..., :1])
    # The latest step, and what it changed in the gradient.
    stride, response = torch.zeros_like(weights), torch.zeros_like(weights)
    working, groups = torch.zeros_like(weights[0]) > 0, list[_Models]()
    for step in range(MAX_NEWTON_STEPS):
        violated = (_violation(gradient, weights, l1, l2) > tolerance).any(0)
        # It always takes one step, so that two penalties of a path never tie for want of it.
        if not (is_open := violated.any(1) | (step == 0)).any():
            return Solution(weights, gradient)
        renewed = (violated & ~working).any(1) | (step == 0)
        new = _models(loss, renewed.nonzero()[:, 0], weights, gradient, l1)
        if new is None:
            break
        groups = [kept for own in groups for kept in own.where(is_open & ~renewed)] + new
        for own in new:
            working[own.targets] = working[own.targets].zero_().scatter_(1, own.columns, True)
        momentum = ((age - 1) / (age + 2)).clamp(min=0) * ~renewed[:, None]
        moved, expected = weights.clone(), torch.zeros_like(stiffness)
        for own in groups:
            # On the working sets: (targets, folds, k), divided by the size of the Hessian.
            size, push = ((x[:, own.targets]).transpose(0, 1) for x in (stiffness, momentum))
            size, index = size * own.unit, (slice(None), own.targets[:, None], own.columns)
            w, d, g, dg, *limits = (
                x[index].transpose(0, 1).contiguous()
                for x in (weights, stride, gradient, response, l1, l2, tolerance)
            )
            ahead, (own_l1, own_l2, allowed) = w + push * d, (x / size for x in limits)
            model = SquaredLoss(own.hessian, ahead @ own.hessian - (g + push * dg) / size)
            solved = accelerated_descent(model, ahead, own_l1, own_l2, allowed / 2, joint=False)
            moved[index] = solved.transpose(0, 1)
            curvature = ((solved - w) @ own.hessian * (solved - w)).sum(2, keepdim=True)
            expected[:, own.targets] = (size * curvature).transpose(0, 1)

        there, targets = gradient.clone(), is_open.nonzero()[:, 0]
        there[:, targets] = loss.of_targets(targets).gradient(moved[:, targets])
        met = ((there - gradient) * (moved - weights)).sum(2, keepdim=True)
        ratio = (met / expected).where(expected > 0, 1.0)
        overshot = ratio > OVERSHOOT
        moved, there = weights.where(overshot, moved), gradient.where(overshot, there)
        onwards = ((moved - weights) * stride).sum(2, keepdim=True) > 0
        age, stride, response = age * onwards + 1, moved - weights, there - gradient
        weights, gradient = moved, there
        stiffness = stiffness * ratio.where(overshot | (ratio < 1), 1.0)
        # With no working set, the next step takes a new Hessian.
        working &= stiffness[-1] > STALE
        stiffness = stiffness.clamp(min=1)
    return Solution(elastic_net(loss, weights, l1, l2, tolerance.amin(-1, keepdim=True)))


def _models(
    loss: SmoothLoss, targets: Tensor, weights: Tensor, gradient: Tensor, l1: Tensor
) -> list[_Models] | None:
    """New working sets for these targets, in groups of like size. None if any is too large."""
    w, g, limit = (x[:, targets] for x in (weights, gradient, l1))
    urgency = (g.abs() / limit).where((w == 0) & (limit > 0), torch.inf).amax(0)
    in_use, near = ((urgency >= least).sum(1) for least in (torch.inf, NEARLY_JOINING))
    sizes = near.minimum(in_use + (in_use // 2).clamp(min=FEWEST_CANDIDATES)).tolist()
    waiting, groups = sorted(range(len(sizes)), key=lambda i: -sizes[i]), []
    while waiting:
        if (size := max(1, sizes[waiting[0]])) > MOST_NEWTON_COLUMNS:
            return None
        padding = accumulate(size**2 - sizes[i] ** 2 for i in waiting)
        count = max(1, sum(total <= PADDING for total in padding))
        members, waiting = waiting[:count], waiting[count:]
        own, columns = targets[members], urgency[members].topk(size).indices
        hessian = loss.of_targets(own).hessian(weights[-1, own], columns)
        diagonal = hessian.diagonal(dim1=1, dim2=2)
        unit = diagonal.mean(1, keepdim=True).clamp(min=1e-6)
        diagonal.add_(DAMPING * unit)
        groups.append(_Models(own, columns, hessian.div_(unit[..., None]), unit[..., None]))
    return groups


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
