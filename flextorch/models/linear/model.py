"""`model=linear`: least squares, ridge, lasso or the elastic net."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.decoding.decoder import Decoder
from flextorch.evaluation.findings import (
    Traces,
    WeightMaps,
)
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.linear.network import Linear
from flextorch.numerics.losses import FEATURES, INTERCEPT
from flextorch.numerics.statistics import deviation
from flextorch.training.engine.runner import Runner
from flextorch.training.fit import Fit, by_name
from flextorch.training.linear_heads import regress
from flextorch.training.penalty import Penalty
from flextorch.training.regression import FramewiseModel
from flextorch.training.transfer import Transfer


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

    def for_fine_tuning(self, earlier: Decoder) -> Self:
        return self.unperturbed()

    def fit(self, frames: Frames, runner: Runner, transfer: Transfer | None = None) -> Fit:
        if transfer is not None and transfer.mixes:
            return self.solve(frames, runner.scope, transfer)
        return super().fit(frames, runner, transfer)

    def solve(self, frames: Frames, scope: str, transfer: Transfer | None = None) -> Fit:
        choices = Choices()
        options, learned = self.resolved(frames, choices)
        design, folds = options.design(learned, transfer), learned.folds(self.folds)
        solved = regress(self, design, learned.y, folds, choices, scope)
        if transfer is not None and (earlier := transfer.find(Linear, "the weights")) is not None:
            taken = transfer.linear(earlier.weight, earlier.bias, design) * transfer.gain[:, None]
            taken[:, INTERCEPT] += transfer.shift
            scale = deviation(learned.y[learned.labelled])

            def error(own: Tensor) -> Tensor:
                return ((folds.pool(design.scores(own)) - learned.y) / scale).square().nanmean()

            taken = taken.to(scale).expand_as(solved.weights)
            solved = solved._replace(weights=transfer.mixed(taken, solved.weights, error))
        final = solved.weights[WHOLE_SPAN]
        fit = Fit(
            Linear(*design.unscale(final)),
            folds.pool(design.scores(solved.weights)),
            {"Traces": Traces(), "Weights": WeightMaps(final[:, FEATURES], frames.axes)},
            chosen={"strength": by_name(frames.target_names, solved.strengths)},
            choices=choices,
        )
        return options.at_own_time(fit, frames)
