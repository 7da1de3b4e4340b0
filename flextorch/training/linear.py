"""`model=linear`: least squares, ridge, lasso or the elastic net."""

from dataclasses import dataclass

from flextorch.evaluation.task import Predictions
from flextorch.frames import Frames
from flextorch.models.linear import Linear
from flextorch.numerics.losses import Design
from flextorch.report.figures import traces, weight_maps
from flextorch.training.driver import Driver
from flextorch.training.paths import Penalty
from flextorch.training.recipe import Figures, Fit, Recipe, by_name


@dataclass(frozen=True, kw_only=True)
class LinearRecipe(Penalty, Recipe):
    def fit(self, frames: Frames, driver: Driver) -> Fit:
        design, folds = Design.of(frames.columns, frames.layout), frames.folds(self.folds)
        heads = self.regress(design, frames.y, folds, frames.target_names, driver)
        final, axes = heads.weights[-1], frames.axes

        def figures(shown: Predictions) -> Figures:
            return {"Traces": traces(shown), "Weights": weight_maps(final[:, :-1], axes)}

        return Fit(
            Linear(*design.unscale(final)),
            folds.pool(design.scores(heads.weights)),
            figures,
            chosen={"strength": by_name(frames.target_names, heads.strength)},
        )
