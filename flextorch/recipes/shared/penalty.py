"""Penalty paths: linear heads for every fold and finger, from the strongest penalty down."""

from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.frames import FOLDS, WHOLE_SPAN, Folds
from flextorch.numerics.losses import (
    FEATURES,
    INTERCEPT,
    Design,
    LogisticLoss,
    PenalisedLoss,
    SmoothLoss,
    SquaredLoss,
    WideSquaredLoss,
)
from flextorch.numerics.precision import double
from flextorch.numerics.solvers import RidgeSolver, Solution, elastic_net, proximal_newton
from flextorch.numerics.statistics import correlation, deviation
from flextorch.recipes.pace import PaceSolver
from flextorch.recipes.recipe import Share
from flextorch.training.driver import Driver
from flextorch.training.learner import Solver

# Sparse paths, as shares of the penalty that leaves no weight. They start below it, so that the
# prediction is never a constant. Ridge paths are absolute, on standardised data.
SPARSE_PATH = [0.7**step for step in range(1, 17)]
RIDGE_PATH = [10 ** (1.5 - step / 3) for step in range(18)]
# A path ends when this many steps in a row have been worse than the best one.
PATIENCE = 2
# Optimality conditions hold to this share of the penalty: in the weights that are kept, and in
# Newton's search, which only has to rank the penalties.
TOLERANCE, SEARCH_TOLERANCE = 0.02, 0.15
# That looseness can swap two penalties that nearly tie, so it is used only where it saves seconds:
# on a design of more values than this.
LARGE_DESIGN = 2e6
# Up to this many columns, the folds' second moments cost less than the passes over the frames
# that they save. FISTA makes far more passes; its limit is 0.4 GB of memory.
MOST_GRAM_COLUMNS = {"newton": 1024, "fista": 4096}


@dataclass(frozen=True, eq=False)
class Heads:
    """Weights (folds + 1, targets, columns + 1) on a `Design`, and each target's penalty."""

    weights: Tensor
    strength: Tensor


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """strength × (l1_ratio |w|₁ + (1 − l1_ratio) |w|² / 2), on standardised columns and targets.

    A `strength` of None is chosen on the folds. `l1_ratio` matters to the elastic net alone.
    With `focus`, the lasso and the elastic net penalise relevant channels and kinds less.
    `pace` is pace regression with its `eb` estimator, which takes none of the other options.
    Both values of `solver` reach the same optimum of a sparse penalty, `newton` much sooner.
    """

    penalty: Literal["elastic_net", "lasso", "ridge", "none", "pace"]
    l1_ratio: Share
    strength: PositiveFloat | None
    focus: NonNegativeFloat
    solver: Literal["newton", "fista"] = "fista"

    @property
    def is_given(self) -> bool:
        return self.strength is not None or self.penalty in ("none", "pace")

    @property
    def sparsity(self) -> float:
        return {"elastic_net": self.l1_ratio, "lasso": 1.0}.get(self.penalty, 0.0)

    @property
    def by_newton(self) -> bool:
        return self.solver == "newton" and self.sparsity > 0

    def regress(
        self, design: Design, y: Tensor, folds: Folds, names: list[str], driver: Driver
    ) -> Heads:
        """Least squares for y (frames, targets). The weights give y in its own units."""
        if self.penalty == "pace":
            weights = PaceSolver(design, y, folds, names).regress(driver)
            return Heads(weights, torch.zeros_like(y[0]))
        known = y[folds.train[WHOLE_SPAN]]
        mean, scale = known.mean(0), deviation(known)
        standard = ((y - mean) / scale).nan_to_num(0.0)
        path = (SquaredPath if self.sparsity else RidgePath)(self, design, standard, folds, names)
        heads = path.run("regression", driver)
        weights = heads.weights * scale[:, None]
        weights[..., INTERCEPT] += mean
        return Heads(weights, heads.strength)

    def classify(
        self, design: Design, labels: Tensor, folds: Folds, names: list[str], driver: Driver
    ) -> Heads:
        """Logistic regression for boolean labels (frames, targets)."""
        if self.penalty == "pace":
            raise InputError(
                "penalty=pace is for a regression, as in model.regression.penalty=pace. For a "
                "gate or a detector choose elastic_net, lasso, ridge or none."
            )
        return LogisticPath(self, design, labels.float(), folds, names).run("gate", driver)


class PenaltyPath(Solver):
    """Each epoch solves one penalty for all folds and targets, starting from the one before.

    All targets stop at the same step, each relative to its own strongest penalty: with a few
    movements a finger, a step chosen for each finger alone is mostly noise.
    """

    def __init__(
        self, penalty: Penalty, design: Design, y: Tensor, folds: Folds, names: list[str]
    ) -> None:
        super().__init__()
        self.penalty, self.design, self.y, self.folds, self.names = penalty, design, y, folds, names
        self.factors = design.penalty_factors(
            y, folds.train, penalty.focus * bool(penalty.sparsity)
        )
        self.strengths = self._strengths()
        self.searches_loosely = penalty.by_newton and design.matrix.numel() > LARGE_DESIGN
        self.weights = nn.Buffer(y.new_zeros(len(folds) + 1, y.shape[1], len(design.matrix)))
        self.best = nn.Buffer(torch.zeros_like(self.weights))
        self.errors = nn.Buffer(y.new_full((len(self.strengths),), torch.inf))
        self.objective = self.make_loss()
        # At `weights`, from the step before. A resumed path computes the same one again.
        self.gradient: Tensor | None = None
        if design.penalty is not None and penalty.penalty != "none":
            self.objective = PenalisedLoss(self.objective, design.penalty, self.curvature())
        self.weights[..., INTERCEPT] = self.first_intercepts()

    def first_intercepts(self) -> Tensor:
        """(folds + 1, targets): where the search starts."""
        return torch.zeros_like(self.weights[..., INTERCEPT])

    def curvature(self) -> Tensor:
        """(targets, 1): the loss's usual second derivative, by which noise in a score raises it."""
        return torch.ones_like(self.y[:1].T)

    def make_loss(self) -> SmoothLoss:
        raise NotImplementedError

    def error(self, scores: Tensor, y: Tensor) -> Tensor:
        """The mean held-out loss."""
        return (scores - y).square().mean()

    def minimise(self, strength: Tensor, precision: float) -> Tensor:
        sparsity, strength = self.penalty.sparsity, strength[:, None]
        l1, l2 = strength * sparsity * self.factors, strength * (1 - sparsity) * self.factors
        tolerance = precision * sparsity * strength if sparsity else strength.new_tensor(2e-4)
        tolerance = tolerance.clamp(min=1e-5)
        if not self.penalty.by_newton:
            return elastic_net(self.objective, self.weights, l1, l2, tolerance)
        start = Solution(self.weights, self.gradient)
        weights, self.gradient = proximal_newton(self.objective, start, l1, l2, tolerance)
        return weights

    def solve(self, step: int) -> None:
        precision = SEARCH_TOLERANCE if self.searches_loosely else TOLERANCE
        self.weights.copy_(self.minimise(self.strengths[step], precision))
        labelled = self.folds.train[WHOLE_SPAN]
        scores = self.folds.pool(self.design.scores(self.weights[FOLDS]))[labelled]
        self.errors[step] = self.error(scores, self.y[labelled])
        best = step if self.penalty.strength else int(self.errors.argmin())
        if best == step:
            self.best.copy_(self.weights)
        self.trainer.should_stop = step - best >= PATIENCE
        in_use = (self.weights[WHOLE_SPAN, :, FEATURES] != 0).sum(1).float().mean()
        self.record({"validation_loss": self.errors[step], "weights_in_use": in_use})
        self.record_each("validation_r", self.names, correlation(scores, self.y[labelled]))

    def run(self, name: str, driver: Driver) -> Heads:
        driver.fit(name, self, len(self.strengths))
        chosen = -1 if self.penalty.strength else int(self.errors.argmin())
        if not self.searches_loosely:
            return Heads(self.best, self.strengths[chosen])
        self.weights, self.gradient = self.best, None
        return Heads(self.minimise(self.strengths[chosen], TOLERANCE), self.strengths[chosen])

    def _strengths(self) -> Tensor:
        """(steps, targets). A sparse path falls from λ_max, the penalty that leaves no weight."""
        ones, given = self.y.new_ones(self.y.shape[1]), self.penalty.strength
        if self.penalty.penalty == "none":
            return 0 * ones[None]
        if not self.penalty.sparsity:
            return ones.new_tensor([given] if given else RIDGE_PATH)[:, None] * ones
        share = (self.folds.train[WHOLE_SPAN] / self.folds.train[WHOLE_SPAN].sum())[:, None]
        residual = (self.y - (share * self.y).sum(0)) * share
        gradient = (self.design.matrix @ residual).T.abs() / self.factors[WHOLE_SPAN]
        lambda_max = gradient[:, FEATURES].amax(1) / self.penalty.sparsity
        path = ones.new_tensor(SPARSE_PATH)[:, None] * lambda_max.clamp(min=1e-3)
        return torch.cat([path[path.amin(1) > given], given * ones[None]]) if given else path


class SquaredPath(PenaltyPath):
    def make_loss(self) -> SmoothLoss:
        wide = len(self.design.matrix) > MOST_GRAM_COLUMNS[self.penalty.solver]
        make = WideSquaredLoss if wide else SquaredLoss.of
        return make(self.design.matrix, self.y, self.folds.train)


class RidgePath(PenaltyPath):
    def make_loss(self) -> SmoothLoss:
        loss = SquaredLoss.of(self.design.matrix, self.y, self.folds.train, exact=True)
        if self.design.penalty is not None and self.penalty.penalty != "none":
            loss.gram.add_(double(self.design.penalty.dense()))
        self.ridge = RidgeSolver(loss)
        return loss

    def minimise(self, strength: Tensor, precision: float) -> Tensor:
        return self.ridge.solve(float(strength[0])).float()


class LogisticPath(PenaltyPath):
    def make_loss(self) -> SmoothLoss:
        return LogisticLoss.of(self.design.matrix, self.y, self.folds.train)

    def curvature(self) -> Tensor:
        """p (1 − p), which is about half the labels' variance once a gate has learned."""
        return self.y[self.folds.train[WHOLE_SPAN]].var(0)[:, None] / 2

    def first_intercepts(self) -> Tensor:
        shares = self.folds.train / self.folds.train.sum(1, keepdim=True)
        return (self.y.T.contiguous() * shares[:, None]).sum(-1).logit(1e-6)

    def error(self, scores: Tensor, y: Tensor) -> Tensor:
        return nn.functional.binary_cross_entropy_with_logits(scores, y)
