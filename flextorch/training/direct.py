"""The recipe of a model with a closed form, which then needs only its stage and a YAML."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import torch
from torch import Tensor

from flextorch.console import progress
from flextorch.frames import Frames
from flextorch.report.figures import traces
from flextorch.stage import Stage
from flextorch.training.driver import Driver
from flextorch.training.recipe import Fit, Recipe


@runtime_checkable
class Estimator(Protocol):
    def fit(self, frames: Frames, rows: Tensor) -> Stage:
        """A stage learned from the frames in the mask `rows`, all of which are labelled."""


@dataclass(frozen=True, kw_only=True)
class Direct(Recipe):
    """Fits the estimator on each fold for the held-out predictions, and then on the whole span."""

    estimator: Estimator

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        folds, outputs = frames.folds(self.folds), []
        with progress(f"{driver.scope}folds", len(folds) + 1) as advance:
            for rows in folds.train[:-1]:
                outputs.append(frames.through(self.estimator.fit(frames, rows)).x)
                advance()
            stage = self.estimator.fit(frames, folds.train[-1])
        return Fit(stage, folds.pool(torch.stack(outputs)), lambda shown: {"Traces": traces(shown)})
