"""Penalty paths of linear classifiers: single-task, multitask and multiclass."""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from flextorch.frames import WHOLE_SPAN
from flextorch.numerics.hinge import HingeLoss, MulticlassHingeLoss
from flextorch.numerics.losses import FEATURES, INTERCEPT, LogisticLoss, Loss, SharedLoss
from flextorch.numerics.ranking import auc
from flextorch.numerics.solvers import Solution, elastic_net, proximal_newton
from flextorch.recipes.detector.problem import Problem, Regulariser
from flextorch.training.driver import Driver
from flextorch.training.learner import Solver

# Sparse paths are shares of the penalty that leaves no weight. L2 paths are absolute.
SPARSE_PATH = [0.65**step for step in range(3, 16)]
L2_PATH = [10 ** (1.5 - step / 2) for step in range(12)]
# The shared penalty as a multiple of each finger's own. L2 responds far more slowly to it.
SPARSE_RATIOS, L2_RATIOS = [0.5, 1.5], [0.03, 0.3, 10.0]
# A path ends when no candidate has bettered its own best for this many steps.
PATIENCE = 2
# Of the hinge loss's method of multipliers, which usually ends within a few.
MAX_ROUNDS = 200
# The score of a finger that has no movement to learn from.
NEVER = -10.0
# Along the axis of rows. Only a multitask path has a shared one.
SHARED, LAST_FINGER = 0, -1


class Precision(NamedTuple):
    """What may be left: of the gradient, as a share of the L1 penalty, and of a duality gap."""

    gradient: float
    gap: float


# Ranking the penalties takes far less precision than the one model that is kept deserves.
SEARCH, FINAL = Precision(0.15, 3e-3), Precision(0.02, 5e-5)


class DetectorPath(Solver):
    """Each epoch solves one strength for all folds and fingers, starting from the one before.

    Weights are (candidates, folds + 1, rows, columns + 1). Here there is one candidate, and a row
    for each finger.
    """

    metric: ClassVar[str] = "auc"
    joint: ClassVar[bool] = False

    def __init__(self, problem: Problem, regulariser: Regulariser, loss: str) -> None:
        super().__init__()
        self.problem, self.regulariser = problem, regulariser
        self.labels, self.shares = problem.labels.T.nan_to_num(0.0).contiguous(), problem.shares()
        self.active = self.shares.any(-1)
        self.factors = problem.design.penalty_factors(
            self.labels.T, self.shares.any(1) | ~self.active.any(1, keepdim=True), regulariser.focus
        )
        self.strengths = self.grid()
        steps, candidates, rows = self.strengths.shape
        self.weights = nn.Buffer(
            self.factors.new_zeros(candidates, len(self.shares), rows, self.factors.shape[-1])
        )
        self.best = nn.Buffer(torch.zeros_like(self.weights[0]))
        self.scores = nn.Buffer(self.weights.new_full((steps, candidates), -torch.inf))
        self.stale = nn.Buffer(self.weights.new_zeros(()))
        self.objective = self.make_loss(loss)
        self.weights[..., -len(self.labels) :, INTERCEPT] = self.first_intercepts(loss)

    def prior(self) -> Tensor:
        """(folds + 1, fingers): the share of each loss that falls on movement."""
        return (self.labels * self.shares).sum(-1)

    def first_intercepts(self, loss: str) -> Tensor:
        """The best ones without weights: the log-odds, or for a hinge the commoner label."""
        prior = self.prior()
        return prior.logit(1e-6) if loss == "logistic" else (prior - 0.5).round(decimals=3).sign()

    def make_loss(self, name: str) -> LogisticLoss | HingeLoss:
        matrix, prior = self.problem.design.matrix, self.prior()[..., None]
        if name == "logistic":
            return LogisticLoss(matrix, self.labels, self.shares)
        # These multipliers hold the first intercepts in place.
        own = torch.where(self.labels == 1, prior, 1 - prior)
        start = ((1 - own) / own.clamp(min=1e-6)).clamp(max=1)
        self.multipliers = nn.Buffer(start.repeat(len(self.weights), 1, 1, 1))
        return HingeLoss(matrix, self.labels, self.shares, self.multipliers)

    def emptying_penalty(self) -> Tensor:
        """The L1 penalty at which a typical finger's logistic detector gains its first weight."""
        shares = self.shares[WHOLE_SPAN]
        residual = (self.labels - (self.labels * shares).sum(-1, keepdim=True)) * shares
        pull = (residual @ self.problem.design.matrix[FEATURES].T).abs() / self.factors[
            WHOLE_SPAN, :, FEATURES
        ]
        return (pull.amax(1).sum() / self.active[WHOLE_SPAN].sum().clamp(min=1)).clamp(min=1e-4)

    def path(self) -> Tensor:
        if not (sparsity := self.regulariser.sparsity):
            return self.labels.new_tensor(L2_PATH)
        return self.labels.new_tensor(SPARSE_PATH) * self.emptying_penalty() / sparsity

    def grid(self) -> Tensor:
        """The strengths, (steps, candidates, rows)."""
        given = self.regulariser.strength
        path = self.labels.new_tensor([given]) if given else self.path()
        return path[:, None, None].expand(-1, 1, len(self.labels))

    def combined(self, weights: Tensor) -> Tensor:
        """From rows to the weights of each finger."""
        return weights

    def penalised(self, loss: Loss, l1: Tensor, l2: Tensor) -> tuple[Loss, Tensor, Tensor]:
        """The loss and the penalties, as functions of the rows."""
        return loss, l1, l2

    def minimise(
        self, weights: Tensor, strengths: Tensor, precision: Precision, candidate: int = 0
    ) -> None:
        """Move `weights` to the optimum for a strength on each row.

        They are those of every fold, or of the last alone, which is the whole span.
        """
        sparsity, folds = self.regulariser.sparsity, slice(-len(weights), None)
        objective = replace(self.objective, shares=self.objective.shares[folds])
        if isinstance(objective, HingeLoss):
            objective = replace(objective, multipliers=self.multipliers[candidate, folds])
        penalty, weakest = strengths[:, None] * self.factors[folds], strengths.min()
        loss, l1, l2 = self.penalised(objective, sparsity * penalty, (1 - sparsity) * penalty)
        scale = sparsity * weakest if sparsity else 0.05 * weakest.sqrt()
        tolerance = (precision.gradient * scale.clamp(max=0.05)).clamp(min=1e-5)
        newton = self.regulariser.solver == "newton" and sparsity and not self.joint
        if newton and isinstance(objective, LogisticLoss):
            weights.copy_(proximal_newton(objective, Solution(weights), l1, l2, tolerance).weights)
            return
        for _ in range(MAX_ROUNDS):
            weights.copy_(elastic_net(loss, weights, l1, l2, tolerance, self.joint))
            if not isinstance(objective, HingeLoss):
                break
            if not (objective.recentre(self.combined(weights)) > precision.gap).any():
                break

    def finger_weights(self, weights: Tensor) -> Tensor:
        """Each finger's weights, with a constant low score where it had nothing to learn from."""
        never = torch.zeros_like(weights[..., :1, :])
        never[..., INTERCEPT] = NEVER
        return self.combined(weights).where(self.active[..., None], never)

    def validate(self, held_out: Tensor) -> tuple[Tensor, Tensor]:
        """The score that chooses the penalties, and each finger's part in it."""
        areas = auc(held_out, self.problem.labels)
        return areas.nanmean(), areas

    def solve(self, step: int) -> None:
        if step >= len(self.strengths):
            self.trainer.should_stop = True
            return
        # Candidates use different columns, so solving them apart keeps the working sets small.
        for candidate, strengths in enumerate(self.strengths[step]):
            self.minimise(self.weights[candidate], strengths, SEARCH, candidate)
        weights = self.finger_weights(self.weights)
        results = [self.validate(self.problem.held_out(own)) for own in weights]
        self.scores[step] = torch.stack([score for score, _ in results]).nan_to_num(0.0)
        best_step, best = self.choice()
        in_use = (weights[best, WHOLE_SPAN, :, FEATURES] != 0).sum(1)[self.active[WHOLE_SPAN]]
        if best_step == step:
            self.best.copy_(self.weights[best])
        if (self.scores.argmax(0) == step).any():
            self.stale.zero_()
        else:
            # While a finger has no weight, the path has not begun.
            self.stale.add_((in_use > 0).all())
        self.trainer.should_stop = bool(self.stale >= PATIENCE)
        self.record({"weights_in_use": in_use.float().mean()})
        self.record_each(f"validation_{self.metric}", self.problem.names, results[best][1])

    def choice(self) -> tuple[int, int]:
        """The best step and candidate so far."""
        return divmod(int(self.scores.argmax()), self.scores.shape[1])

    def run(self, name: str, driver: Driver) -> Tensor:
        """The weights at the best penalties, (folds + 1, fingers, columns + 1)."""
        driver.fit(name, self, len(self.strengths))
        step, candidate = self.choice()
        self.minimise(self.best[WHOLE_SPAN:], self.strengths[step, candidate], FINAL, candidate)
        return self.finger_weights(self.best)

    def chosen(self) -> dict[str, float]:
        return {"strength": float(self.strengths[self.choice()][LAST_FINGER])}


class MultitaskPath(DetectorPath):
    """The first row holds the shared weights, and the candidates differ in its penalty."""

    joint = True

    def __init__(
        self, problem: Problem, regulariser: Regulariser, loss: str, shared_strength: float | None
    ) -> None:
        self.shared_strength = shared_strength
        super().__init__(problem, regulariser, loss)
        self.sharing = SharedLoss(self.objective, len(self.labels) ** -0.5)

    def grid(self) -> Tensor:
        own, shared = self.regulariser.strength, self.shared_strength
        path = self.path()[: 1 if own and shared else None, None]
        searched = SPARSE_RATIOS if self.regulariser.sparsity else L2_RATIOS
        ratios = path.new_tensor([1.0] if shared else searched)
        grid = (path * torch.ones_like(ratios))[..., None].repeat(1, 1, 1 + len(self.labels))
        grid[..., SHARED] = shared or path * ratios
        if own:
            grid[..., SHARED + 1 :] = own
        return grid

    def combined(self, weights: Tensor) -> Tensor:
        return self.sharing.total(weights)

    def penalised(self, loss: Loss, l1: Tensor, l2: Tensor) -> tuple[Loss, Tensor, Tensor]:
        scale = l1.new_tensor([self.sharing.scale, *[1.0] * len(self.labels)])[:, None]
        return replace(self.sharing, loss=loss), l1 * scale, l2 * scale.square()

    def chosen(self) -> dict[str, float]:
        return super().chosen() | {"shared_strength": float(self.strengths[self.choice()][SHARED])}


class MulticlassPath(DetectorPath):
    """The labels are one-hot on the frames with movement, and NaN on the others."""

    metric = "recall"
    joint = True

    def emptying_penalty(self) -> Tensor:
        """Each frame pulls once for every class."""
        return super().emptying_penalty() * self.active[WHOLE_SPAN].sum()

    def first_intercepts(self, loss: str) -> Tensor:
        return torch.zeros_like(self.prior())

    def make_loss(self, name: str) -> HingeLoss:
        moving = self.labels.any(0)
        labels = self.labels[:, moving]
        shares = self.shares[..., moving] * (1 - labels)
        self.multipliers = nn.Buffer(torch.zeros_like(shares[None]))
        matrix = self.problem.design.matrix[:, moving]
        return MulticlassHingeLoss(matrix, labels, shares, self.multipliers)

    def validate(self, held_out: Tensor) -> tuple[Tensor, Tensor]:
        right = torch.zeros_like(held_out).scatter_(1, held_out.argmax(1, keepdim=True), 1.0)
        right, counts = (right.T * self.labels).sum(1), self.labels.sum(1)
        return right.sum() / counts.sum(), right / counts
