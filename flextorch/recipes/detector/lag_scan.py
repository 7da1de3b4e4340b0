"""The lag between brain and movement, chosen by the AUC of a sparse logistic detector."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from flextorch.frames import Frames
from flextorch.numerics.ranking import auc
from flextorch.recipes.detector.paths import SEARCH, DetectorPath
from flextorch.recipes.detector.problem import Problem, Regulariser
from flextorch.training.driver import Driver
from flextorch.training.learner import Solver

# The L1 penalty of the scan, as a share of the one that leaves no weight at the shortest lag. It is
# fixed, since a search at every lag would multiply the time, and only the lags' order counts.
RELATIVE_PENALTY = 0.1


class LagScan(Solver):
    """An epoch fits all folds and fingers at one lag, starting from the previous lag's weights."""

    def __init__(self, problem: Problem, frames: Frames, lags: list[int], focus: float) -> None:
        super().__init__()
        self.problem, self.frames, self.lags = problem, frames, lags
        self.regulariser = Regulariser(penalty="l1", l1_ratio=1.0, strength=None, focus=focus)
        first = self._detectors(lags[0])
        self.strengths = (RELATIVE_PENALTY * first.emptying_penalty()).expand(len(problem.names))
        self.weights = nn.Buffer(first.weights[0])
        self.areas = nn.Buffer(self.weights.new_full((len(lags), len(problem.names)), torch.nan))

    def solve(self, step: int) -> None:
        detectors = self._detectors(self.lags[step])
        detectors.minimise(self.weights, self.strengths, SEARCH)
        held_out = detectors.problem.held_out(detectors.finger_weights(self.weights))
        self.areas[step] = auc(held_out, detectors.problem.labels)
        self.record_each("validation_auc", self.problem.names, self.areas[step])

    def run(self, driver: Driver) -> int:
        """The lag with the best mean AUC, in frames."""
        driver.fit("lag_scan", self, len(self.lags))
        return self.lags[int(self.areas.nanmean(1).nan_to_num(0.0).argmax())]

    def _detectors(self, lag: int) -> DetectorPath:
        def later(labels: Tensor) -> Tensor:
            return nn.functional.pad(labels, (0, 0, 0, lag), value=torch.nan)[lag:]

        labels = self.frames.by_piece(later, self.problem.labels)
        labels = labels.where(self.frames.labelled[:, None], torch.nan)
        # Unbalanced, the folds' intercepts would differ and blur an AUC that pools them.
        problem = replace(self.problem, labels=labels, balanced=True)
        return DetectorPath(problem, self.regulariser, "logistic")
