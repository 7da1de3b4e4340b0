"""`model=pace`: pace regression, which is also a head for logistic-weighted regression."""

from dataclasses import dataclass

from pydantic import NonNegativeFloat
from torch import Tensor, nn

from flextorch.errors import warn
from flextorch.evaluation.findings import Traces, WeightMaps
from flextorch.frames import WHOLE_SPAN, Folds, Frames
from flextorch.models.linear import Linear
from flextorch.numerics.losses import FEATURES, Design, SquaredLoss
from flextorch.numerics.pace import SPARE_FRAMES, Estimator, pace
from flextorch.numerics.precision import double
from flextorch.numerics.statistics import correlation
from flextorch.recipes.recipe import Fit, Recipe
from flextorch.training.driver import Driver
from flextorch.training.learner import Solver


class PaceSolver(Solver):
    """Pace regression of y (frames, targets), in its own units. An epoch solves one fold."""

    def __init__(
        self,
        design: Design,
        y: Tensor,
        folds: Folds,
        names: list[str],
        estimator: Estimator = "eb",
        threshold: float = 0.0,
    ) -> None:
        super().__init__()
        self.design, self.y, self.folds, self.names = design, y.nan_to_num(0.0), folds, names
        self.estimator, self.threshold = estimator, threshold
        self.moments = SquaredLoss.of(design.matrix, self.y, folds.train, exact=True)
        self.weights = nn.Buffer(y.new_zeros(len(folds) + 1, y.shape[1], len(design.matrix)))

    def solve(self, step: int) -> None:
        gram, moment = self.moments.gram[step], self.moments.moment[step]
        y = double(self.y[self.folds.train[step]])
        power = y.square().mean(0)
        weights = pace(gram, moment, power, len(y), self.estimator, self.threshold)
        self.weights[step] = weights.float()
        if step < len(self.folds):
            rows = self.folds.held_out[step]
            scores = self.design.scores(self.weights[step])[rows]
            self.record_each("validation_r", self.names, correlation(scores, self.y[rows]))

    def regress(self, driver: Driver) -> Tensor:
        """Weights (folds + 1, targets, columns + 1) on the design."""
        fewest, columns = int(self.folds.train.sum(1).min()), len(self.design.matrix)
        if fewest < columns + SPARE_FRAMES:
            warn(
                f"Pace regression needs {columns + SPARE_FRAMES} frames for {columns - 1} features,"
                f" but a training fold has {fewest}. Where they fall short it keeps the features "
                "most correlated with the targets. Use a longer recording or fewer features."
            )
        driver.fit("pace", self, len(self.folds) + 1)
        return self.weights


@dataclass(frozen=True, kw_only=True)
class Pace(Recipe):
    """prediction = w·x + b, with w = R⁻¹ σ ã, where X = QR and ã is a = Qᵀy / σ after shrinking.

    This is Wang and Witten's pace regression (see `numerics.pace`), the baseline of
    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.
    """

    estimator: Estimator
    threshold: NonNegativeFloat

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        design, folds = Design.of(frames.columns, frames.layout), frames.folds(self.folds)
        names, axes = frames.target_names, frames.axes
        solver = PaceSolver(design, frames.y, folds, names, self.estimator, self.threshold)
        weights = solver.regress(driver)

        findings = {
            "Traces": Traces(),
            "Weights": WeightMaps(weights[WHOLE_SPAN, :, FEATURES], axes),
        }
        stage = Linear(*design.unscale(weights[WHOLE_SPAN]))
        return Fit(stage, folds.pool(design.scores(weights)), findings)
