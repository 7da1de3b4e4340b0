"""The lag between brain and movement, chosen by the AUC of a sparse logistic detector."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from flextorch.frames import Frames
from flextorch.models.detector.objectives import SingleTask
from flextorch.models.detector.problem import Problem
from flextorch.numerics.ranking import auc
from flextorch.system.console import progress
from flextorch.training.penalty import Penalty

# The L1 penalty of the scan, as a share of the one that leaves no weight at the shortest lag. It is
# fixed, since a search at every lag would multiply the time, and only the lags' order counts.
RELATIVE_PENALTY = 0.1


def scan_lags(
    problem: Problem, frames: Frames, lags: list[int], focus: float, scope: str
) -> Tensor:
    """The held-out AUC (lags, fingers). Each lag's detectors start from the previous lag's."""
    penalty = Penalty(penalty="lasso", l1_ratio=1.0, strength=None, focus=focus)
    first = SingleTask(_at_lag(problem, frames, lags[0]), penalty, "logistic")
    strengths = (RELATIVE_PENALTY * first.emptying_penalty()).expand(len(problem.names))
    point, areas = first.start(), []
    with progress(f"{scope}lag_scan", len(lags)) as advance:
        for lag in lags:
            detectors = SingleTask(own := _at_lag(problem, frames, lag), penalty, "logistic")
            point = detectors.minimise(point, strengths)
            areas.append(auc(own.held_out(detectors.finger_weights(point.weights)), own.labels))
            advance()
    return torch.stack(areas).to(point.weights)


def _at_lag(problem: Problem, frames: Frames, lag: int) -> Problem:
    def later(labels: Tensor) -> Tensor:
        return nn.functional.pad(labels, (0, 0, 0, lag), value=torch.nan)[lag:]

    labels = frames.by_piece(later, problem.labels).where(frames.labelled[:, None], torch.nan)
    # Unbalanced, the folds' intercepts would differ and blur an AUC that pools them.
    return replace(problem, labels=labels, balanced=True)
