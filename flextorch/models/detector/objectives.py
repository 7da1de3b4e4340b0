"""The objectives of linear classifiers: single-task, multitask and multiclass."""

from dataclasses import replace
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from flextorch.frames import FOLDS, WHOLE_SPAN
from flextorch.models.detector.problem import Problem
from flextorch.numerics.hinge import HingeLoss, MulticlassHingeLoss
from flextorch.numerics.losses import FEATURES, INTERCEPT, LogisticLoss, Loss, SharedLoss
from flextorch.numerics.ranking import auc
from flextorch.numerics.solvers import Solution, elastic_net, proximal_newton
from flextorch.training.penalty import Objective, Penalty, Point

# Sparse paths are shares of the penalty that leaves no weight. L2 paths are absolute.
SPARSE_PATH = [0.65**step for step in range(3, 16)]
L2_PATH = [10 ** (1.5 - step / 2) for step in range(12)]
# The shared penalty as a multiple of each finger's own. L2 responds far more slowly to it.
SPARSE_RATIOS, L2_RATIOS = [0.5, 1.5], [0.03, 0.3, 10.0]
# Of the hinge loss's method of multipliers, which usually ends within a few.
MAX_ROUNDS = 200
# The score of a finger that has no movement to learn from.
NEVER = -10.0
# Along the axis of rows. Only `SharedWeights` has a shared one.
SHARED, OWN = 0, slice(1, None)


class Precision(NamedTuple):
    """What may be left: of the gradient, as a share of the L1 penalty, and of a duality gap."""

    gradient: float
    gap: float


# Ranking the penalties takes far less precision than the one model that is kept deserves.
SEARCH, FINAL = Precision(0.15, 3e-3), Precision(0.02, 5e-5)


def unless_inactive(weights: Tensor, active: Tensor) -> Tensor:
    """(..., fingers, columns + 1), with a constant low score where a finger is not `active`."""
    never = torch.zeros_like(weights[..., :1, :])
    never[..., INTERCEPT] = NEVER
    return weights.where(active[..., None], never)


class SingleTask(Objective):
    """A row for each finger. A hinge loss carries its multipliers from one strength to the next."""

    criterion = "validation AUC"
    joint: ClassVar[bool] = False

    def __init__(self, problem: Problem, penalty: Penalty, loss: str) -> None:
        penalty.refuse_pace()
        self.problem, self.penalty, self.loss_name = problem, penalty, loss
        self.labels, self.shares = problem.labels.T.nan_to_num(0.0).contiguous(), problem.shares()
        self.active = self.shares.any(-1)
        self.factors = problem.design.penalty_factors(
            self.labels.T, self.shares.any(1) | ~self.active.any(1, keepdim=True), penalty.focus
        )
        self.loss = self.make_loss()

    @property
    def rows(self) -> int:
        return len(self.labels)

    def start(self) -> Point:
        weights = self.factors.new_zeros(len(self.shares), self.rows, self.factors.shape[-1])
        weights[:, -len(self.labels) :, INTERCEPT] = self.first_intercepts()
        return Point(weights, getattr(self.loss, "multipliers", None))

    def prior(self) -> Tensor:
        """(folds + 1, fingers): the share of each loss that falls on movement."""
        return (self.labels * self.shares).sum(-1)

    def first_intercepts(self) -> Tensor:
        """The best ones without weights: the log-odds, or for a hinge the commoner label."""
        prior = self.prior()
        if self.loss_name == "logistic":
            return prior.logit(1e-6)
        return (prior - 0.5).round(decimals=3).sign()

    def make_loss(self) -> LogisticLoss | HingeLoss:
        matrix, prior = self.problem.design.matrix, self.prior()[..., None]
        if self.loss_name == "logistic":
            return LogisticLoss(matrix, self.labels, self.shares)
        # These multipliers hold the first intercepts in place.
        own = torch.where(self.labels == 1, prior, 1 - prior)
        start = ((1 - own) / own.clamp(min=1e-6)).clamp(max=1)
        return HingeLoss(matrix, self.labels, self.shares, start)

    def emptying_penalty(self) -> Tensor:
        """The L1 penalty at which a typical finger's logistic detector gains its first weight."""
        shares = self.shares[WHOLE_SPAN]
        residual = (self.labels - (self.labels * shares).sum(-1, keepdim=True)) * shares
        pull = (residual @ self.problem.design.matrix[FEATURES].T).abs() / self.factors[
            WHOLE_SPAN, :, FEATURES
        ]
        return (pull.amax(1).sum() / self.active[WHOLE_SPAN].sum().clamp(min=1)).clamp(min=1e-4)

    def path(self) -> Tensor:
        if not (sparsity := self.penalty.sparsity):
            return self.labels.new_tensor(L2_PATH)
        return self.labels.new_tensor(SPARSE_PATH) * self.emptying_penalty() / sparsity

    def grid(self) -> Tensor:
        return self.path()[:, None, None].expand(-1, 1, self.rows)

    def given(self) -> Tensor | None:
        return self.penalty.given(self.labels[:, 0])

    def combined(self, weights: Tensor) -> Tensor:
        """From rows to the weights of each finger."""
        return weights

    def penalised(self, loss: Loss, l1: Tensor, l2: Tensor) -> tuple[Loss, Tensor, Tensor]:
        """The loss and the penalties, as functions of the rows."""
        return loss, l1, l2

    def minimise(self, start: Point, strengths: Tensor) -> Point:
        return self.optimum(start, strengths, SEARCH)

    def polish(self, point: Point, strengths: Tensor) -> Tensor:
        whole = Point(*(None if t is None else t[WHOLE_SPAN:] for t in point))  # type: ignore[arg-type]
        return torch.cat([point.weights[FOLDS], self.optimum(whole, strengths, FINAL).weights])

    def optimum(self, start: Point, strengths: Tensor, precision: Precision) -> Point:
        """For a strength on each row. `start` is of every fold, or of the whole span alone."""
        weights, multipliers = start
        sparsity, folds = self.penalty.sparsity, slice(-len(weights), None)
        own = replace(self.loss, shares=self.loss.shares[folds])
        if isinstance(own, HingeLoss) and multipliers is not None:
            own = replace(own, multipliers=(multipliers := multipliers.clone()))
        penalty, weakest = strengths[:, None] * self.factors[folds], strengths.min()
        loss, l1, l2 = self.penalised(own, sparsity * penalty, (1 - sparsity) * penalty)
        scale = sparsity * weakest if sparsity else 0.05 * weakest.sqrt()
        tolerance = (precision.gradient * scale.clamp(max=0.05)).clamp(min=1e-5)
        if self.penalty.by_newton and not self.joint and isinstance(own, LogisticLoss):
            return Point(proximal_newton(own, Solution(weights), l1, l2, tolerance).weights)
        for _ in range(MAX_ROUNDS):
            weights = elastic_net(loss, weights, l1, l2, tolerance, self.joint)
            if not isinstance(own, HingeLoss):
                break
            if not (own.recentre(self.combined(weights)) > precision.gap).any():
                break
        return Point(weights, multipliers)

    def finger_weights(self, weights: Tensor) -> Tensor:
        """Each finger's weights, with a constant low score where it had nothing to learn from."""
        return unless_inactive(self.combined(weights), self.active)

    def score(self, weights: Tensor) -> Tensor:
        return self.merit(self.problem.held_out(self.finger_weights(weights))).nan_to_num(0.0)

    def merit(self, held_out: Tensor) -> Tensor:
        return auc(held_out, self.problem.labels).nanmean()

    def has_begun(self, weights: Tensor) -> bool:
        """Not while a finger has no weight."""
        in_use = self.combined(weights)[WHOLE_SPAN, :, FEATURES].any(1)
        return bool((in_use | ~self.active[WHOLE_SPAN]).all())


class SharedWeights(SingleTask):
    """The first row holds the shared weights, and the candidates differ in its penalty."""

    joint = True

    def __init__(
        self, problem: Problem, penalty: Penalty, loss: str, shared_strength: float | None
    ) -> None:
        super().__init__(problem, penalty, loss)
        self.shared_strength = shared_strength
        self.sharing = SharedLoss(self.loss, len(self.labels) ** -0.5)

    @property
    def rows(self) -> int:
        return 1 + len(self.labels)

    def grid(self) -> Tensor:
        """Where one of the two strengths is given, only the other is searched."""
        own, shared, path = super().given(), self.shared_strength, self.path()[:, None]
        ratios = path.new_tensor(SPARSE_RATIOS if self.penalty.sparsity else L2_RATIOS)
        grid = (path * torch.ones_like(ratios))[..., None].repeat(1, 1, self.rows)
        grid[..., SHARED] = path * ratios
        if shared and own is None:
            grid = grid[:, :1]
            grid[..., SHARED] = shared
        elif own is not None and not shared:
            grid[..., OWN] = own
        return grid

    def given(self) -> Tensor | None:
        own, shared = super().given(), 0.0 if self.penalty.is_absent else self.shared_strength
        return None if own is None or shared is None else torch.cat([own.new_tensor([shared]), own])

    def combined(self, weights: Tensor) -> Tensor:
        return self.sharing.total(weights)

    def penalised(self, loss: Loss, l1: Tensor, l2: Tensor) -> tuple[Loss, Tensor, Tensor]:
        scale = l1.new_tensor([self.sharing.scale, *[1.0] * len(self.labels)])[:, None]
        return replace(self.sharing, loss=loss), l1 * scale, l2 * scale.square()


class Multiclass(SingleTask):
    """The labels are one-hot on the frames with movement, and NaN on the others."""

    criterion = "validation accuracy"
    joint = True

    def emptying_penalty(self) -> Tensor:
        """Each frame pulls once for every class."""
        return super().emptying_penalty() * self.active[WHOLE_SPAN].sum()

    def first_intercepts(self) -> Tensor:
        return torch.zeros_like(self.prior())

    def make_loss(self) -> HingeLoss:
        moving = self.labels.any(0)
        labels = self.labels[:, moving]
        shares = self.shares[..., moving] * (1 - labels)
        matrix = self.problem.design.matrix[:, moving]
        return MulticlassHingeLoss(matrix, labels, shares, torch.zeros_like(shares))

    def merit(self, held_out: Tensor) -> Tensor:
        right = torch.zeros_like(held_out).scatter_(1, held_out.argmax(1, keepdim=True), 1.0)
        return (right.T * self.labels).sum() / self.labels.sum()
