"""Linear and logistic regression under a `Penalty`, for every fold and target at once."""

import torch
from torch import Tensor, nn

from flextorch.configuration.choices import Choices
from flextorch.errors import warn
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
from flextorch.numerics.pace import SPARE_FRAMES, Estimator, pace
from flextorch.numerics.precision import double
from flextorch.numerics.solvers import RidgeSolver, Solution, elastic_net, proximal_newton
from flextorch.numerics.statistics import deviation
from flextorch.system.console import progress
from flextorch.training.penalty import Objective, Penalty, Point, Solved, solve_path

# Sparse paths, as shares of the penalty that leaves no weight. They start below it, so that the
# prediction is never a constant. Ridge paths are absolute, on standardised data.
SPARSE_PATH = [0.7**step for step in range(1, 17)]
RIDGE_PATH = [10 ** (1.5 - step / 3) for step in range(18)]
# Optimality conditions hold to this share of the penalty: in the weights that are kept, and in
# Newton's search, which only has to rank the penalties.
TOLERANCE, SEARCH_TOLERANCE = 0.02, 0.15
# That looseness can swap two penalties that nearly tie, so it is used only where it saves seconds:
# on a design of more values than this.
LARGE_DESIGN = 2e6
# Up to this many columns, the folds' second moments cost less than the passes over the frames
# that they save. FISTA makes far more passes; its limit is 0.4 GB of memory.
MOST_GRAM_COLUMNS = {"newton": 1024, "fista": 4096}


def regress(
    penalty: Penalty, design: Design, y: Tensor, folds: Folds, choices: Choices, scope: str
) -> Solved:
    """Least squares for y (frames, targets). The weights give y in its own units."""
    if penalty.penalty == "pace":
        return Solved(pace_weights(design, y, folds, scope), torch.zeros_like(y[0]))
    known = y[folds.train[WHOLE_SPAN]]
    mean, scale = known.mean(0), deviation(known)
    standard = ((y - mean) / scale).nan_to_num(0.0)
    objective = (Squared if penalty.sparsity else Ridge)(penalty, design, standard, folds)
    solved = solve_path(objective, f"{scope}regression").record(choices)
    weights = solved.weights * scale[:, None]
    weights[..., INTERCEPT] += mean
    return solved._replace(weights=weights)


def classify(
    penalty: Penalty, design: Design, labels: Tensor, folds: Folds, choices: Choices, scope: str
) -> Solved:
    """Logistic regression for boolean labels (frames, targets)."""
    penalty.refuse_pace()
    objective = Logistic(penalty, design, labels.float(), folds)
    return solve_path(objective, f"{scope}gate").record(choices)


class Squared(Objective):
    """Each target's path falls from its own λ_max, the strength that leaves it no weight."""

    criterion = "validation loss"

    def __init__(self, penalty: Penalty, design: Design, y: Tensor, folds: Folds) -> None:
        self.penalty, self.design, self.y, self.folds = penalty, design, y, folds
        focus = penalty.focus * bool(penalty.sparsity)
        self.factors = design.penalty_factors(y, folds.train, focus)
        self.searches_loosely = penalty.by_newton and design.matrix.numel() > LARGE_DESIGN
        self.loss = self.make_loss()
        if design.penalty is not None and not penalty.is_absent:
            self.loss = PenalisedLoss(self.loss, design.penalty, self.curvature())

    def make_loss(self) -> SmoothLoss:
        wide = len(self.design.matrix) > MOST_GRAM_COLUMNS[self.penalty.solver]
        make = WideSquaredLoss.of if wide else SquaredLoss.of
        return make(self.design.matrix, self.y, self.folds.train)

    def curvature(self) -> Tensor:
        """(targets, 1): the loss's usual second derivative, by which noise in a score raises it."""
        return torch.ones_like(self.y[:1].T)

    def error(self, scores: Tensor, y: Tensor) -> Tensor:
        return (scores - y).square().mean()

    def grid(self) -> Tensor:
        if not self.penalty.sparsity:
            return self.y.new_tensor(RIDGE_PATH)[:, None, None].expand(-1, 1, self.y.shape[1])
        share = (self.folds.train[WHOLE_SPAN] / self.folds.train[WHOLE_SPAN].sum())[:, None]
        residual = (self.y - (share * self.y).sum(0)) * share
        gradient = (self.design.matrix @ residual).T.abs() / self.factors[WHOLE_SPAN]
        lambda_max = gradient[:, FEATURES].amax(1) / self.penalty.sparsity
        return self.y.new_tensor(SPARSE_PATH)[:, None, None] * lambda_max.clamp(min=1e-3)

    def given(self) -> Tensor | None:
        return self.penalty.given(self.y[0])

    def start(self) -> Point:
        shape = len(self.folds) + 1, self.y.shape[1], len(self.design.matrix)
        return Point(self.y.new_zeros(shape))

    def minimise(self, start: Point, strengths: Tensor) -> Point:
        return self._optimum(
            start, strengths, SEARCH_TOLERANCE if self.searches_loosely else TOLERANCE
        )

    def polish(self, point: Point, strengths: Tensor) -> Tensor:
        if not self.searches_loosely:
            return point.weights
        return self._optimum(Point(point.weights), strengths, TOLERANCE).weights

    def score(self, weights: Tensor) -> Tensor:
        labelled = self.folds.train[WHOLE_SPAN]
        scores = self.folds.pool(self.design.scores(weights[FOLDS]))[labelled]
        return -self.error(scores, self.y[labelled])

    def _optimum(self, start: Point, strengths: Tensor, precision: float) -> Point:
        """Newton's method carries the gradient from one strength to the next."""
        sparsity, strength = self.penalty.sparsity, strengths[:, None]
        l1, l2 = strength * sparsity * self.factors, strength * (1 - sparsity) * self.factors
        tolerance = precision * sparsity * strength if sparsity else strength.new_tensor(2e-4)
        tolerance = tolerance.clamp(min=1e-5)
        if not self.penalty.by_newton:
            return Point(elastic_net(self.loss, start.weights, l1, l2, tolerance))
        return Point(*proximal_newton(self.loss, Solution(*start), l1, l2, tolerance))


class Ridge(Squared):
    def make_loss(self) -> SmoothLoss:
        loss = SquaredLoss.of(self.design.matrix, self.y, self.folds.train, exact=True)
        if self.design.penalty is not None and not self.penalty.is_absent:
            loss.gram.add_(double(self.design.penalty.dense()))
        self.solver = RidgeSolver(loss)
        return loss

    def minimise(self, start: Point, strengths: Tensor) -> Point:
        return Point(self.solver.solve(double(strengths[:, None])).float().to(self.y.device))


class Logistic(Squared):
    def make_loss(self) -> SmoothLoss:
        return LogisticLoss.of(self.design.matrix, self.y, self.folds.train)

    def curvature(self) -> Tensor:
        """p (1 − p), which is about half the labels' variance once a gate has learned."""
        return self.y[self.folds.train[WHOLE_SPAN]].var(0)[:, None] / 2

    def error(self, scores: Tensor, y: Tensor) -> Tensor:
        return nn.functional.binary_cross_entropy_with_logits(scores, y)

    def start(self) -> Point:
        start, shares = super().start(), self.folds.train / self.folds.train.sum(1, keepdim=True)
        start.weights[..., INTERCEPT] = (
            (self.y.T.contiguous() * shares[:, None]).sum(-1).logit(1e-6)
        )
        return start


def pace_weights(
    design: Design,
    y: Tensor,
    folds: Folds,
    scope: str,
    estimator: Estimator = "eb",
    threshold: float = 0.0,
) -> Tensor:
    """Pace regression of y (frames, targets): weights (folds + 1, targets, columns + 1)."""
    fewest, columns = int(folds.train.sum(1).min()), len(design.matrix)
    if fewest < columns + SPARE_FRAMES:
        warn(
            f"Pace regression needs {columns + SPARE_FRAMES} frames for {columns - 1} features,"
            f" but a training fold has {fewest}. Where they fall short it keeps the features "
            "most correlated with the targets. Use a longer recording or fewer features."
        )
    y, weights = y.nan_to_num(0.0), []
    with progress(f"{scope}pace", len(folds) + 1) as advance:
        loss = SquaredLoss.of(design.matrix, y, folds.train, exact=True)
        for gram, moment, rows in zip(loss.gram, loss.moment, folds.train, strict=True):
            own = double(y[rows])
            weights.append(pace(gram, moment, own.square().mean(0), len(own), estimator, threshold))
            advance()
    return torch.stack(weights).float().to(y.device)
