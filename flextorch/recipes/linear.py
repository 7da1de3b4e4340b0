"""`model=linear`: least squares, ridge, lasso or the elastic net."""

from dataclasses import dataclass

from flextorch.evaluation.findings import (
    Traces,
    WeightMaps,
)
from flextorch.frames import WHOLE_SPAN, Frames
from flextorch.models.linear import Linear
from flextorch.numerics.losses import FEATURES
from flextorch.recipes.recipe import Fit, by_name
from flextorch.recipes.shared.penalty import Penalty
from flextorch.recipes.shared.regression import FramewiseRecipe
from flextorch.training.driver import Driver


@dataclass(frozen=True, kw_only=True)
class LinearRecipe(Penalty, FramewiseRecipe):
    """prediction = w·x + b, by least squares under a `Penalty`. It is the first baseline of
    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.
    """

    @property
    def penalty_is_given(self) -> bool:
        return self.is_given

    def learn(self, frames: Frames, driver: Driver) -> Fit:
        design, folds = self.design(frames), frames.folds(self.folds)
        heads = self.regress(design, frames.y, folds, frames.target_names, driver)
        final, axes = heads.weights[WHOLE_SPAN], frames.axes

        findings = {"Traces": Traces(), "Weights": WeightMaps(final[:, FEATURES], axes)}
        return Fit(
            Linear(*design.unscale(final)),
            folds.pool(design.scores(heads.weights)),
            findings,
            chosen={"strength": by_name(frames.target_names, heads.strength)},
        )
