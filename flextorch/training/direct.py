"""A model with a closed form, which then needs only its stage and a YAML."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import torch
from torch import Tensor

from flextorch.evaluation.findings import Traces
from flextorch.frames import FOLDS, WHOLE_SPAN, Frames
from flextorch.stage import Stage
from flextorch.system.console import progress
from flextorch.training.fit import Fit
from flextorch.training.model import Model


@runtime_checkable
class Estimator(Protocol):
    def fit(self, frames: Frames, rows: Tensor) -> Stage:
        """A stage learned from the frames in the mask `rows`, all of which are labelled."""


@dataclass(frozen=True, kw_only=True)
class Direct(Model):
    """Fits the estimator on each fold for the held-out predictions, and then on the whole span."""

    estimator: Estimator

    def solve(self, frames: Frames, scope: str) -> Fit:
        folds, outputs = frames.folds(self.folds), []
        with progress(f"{scope}folds", len(folds) + 1) as advance:
            for rows in folds.train[FOLDS]:
                outputs.append(frames.through(self.estimator.fit(frames, rows)).x)
                advance()
            stage = self.estimator.fit(frames, folds.train[WHOLE_SPAN])
        return Fit(stage, folds.pool(torch.stack(outputs)), {"Traces": Traces()})
