"""`model=linear`: least squares, ridge, lasso or the elastic net."""

from dataclasses import dataclass

from flextorch.configuration.choices import Choices
from flextorch.evaluation.findings import (
    Traces,
    WeightMaps,
)
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.linear.network import Linear
from flextorch.numerics.losses import FEATURES
from flextorch.training.fit import Fit, by_name
from flextorch.training.linear_heads import regress
from flextorch.training.penalty import Penalty
from flextorch.training.regression import FramewiseModel


@dataclass(frozen=True, kw_only=True)
class LinearModel(Penalty, FramewiseModel):
    """prediction = w·x + b, by least squares under a `Penalty`. It is the first baseline of
    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.
    """

    @property
    def exact_estimator(self) -> str | None:
        if self.is_absent:
            return f"penalty={self.penalty}"
        return None if self.strength is None else "a given strength"

    def solve(self, frames: Frames, scope: str) -> Fit:
        choices = Choices()
        options, learned = self.resolved(frames, choices)
        design, folds = options.design(learned), learned.folds(self.folds)
        solved = regress(self, design, learned.y, folds, choices, scope)
        final = solved.weights[WHOLE_SPAN]
        fit = Fit(
            Linear(*design.unscale(final)),
            folds.pool(design.scores(solved.weights)),
            {"Traces": Traces(), "Weights": WeightMaps(final[:, FEATURES], frames.axes)},
            chosen={"strength": by_name(frames.target_names, solved.strengths)},
            choices=choices,
        )
        return options.at_own_time(fit, frames)
