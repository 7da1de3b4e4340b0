"""What a fit learned that is worth a picture, as plain data. `report.findings` draws each kind."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from flextorch.evaluation.task import Task
from flextorch.evaluation.weights import WeightAnalysis
from flextorch.frames import Axes


class Finding:
    """Data for one figure of the report.

    The figure also gets the predictions of the test span, or without one those of the held-out
    folds. So a finding that needs only those has no fields.
    """


# By caption. The first sums the fit up.
Findings = dict[str, Finding]


class Traces(Finding):
    """Draw the outputs over the targets."""


class FilteredTraces(Finding):
    """Draw the outputs over the targets, with their interval and the filter's observation."""


class StateTraces(Finding):
    """Draw the probability of each state of the switching model over time."""


@dataclass(frozen=True, eq=False)
class WeightMaps(Finding):
    """Weights or activation patterns, (outputs, columns), on standardised features."""

    weights: Tensor
    axes: Axes
    quantity: str = "weight"


@dataclass(frozen=True, eq=False)
class GateTraces(Finding):
    """The held-out probability of movement and its labels, both (frames, fingers)."""

    probability: Tensor
    moving: Tensor
    axes: Axes


@dataclass(frozen=True, eq=False)
class Kernels(Finding):
    """The points of the switching model's kernel densities.

    Attributes:
        positions: (pairs, fingers, 2), a frame's position after that of the frame before.
        states: (pairs, fingers), the state in the later frame.
    """

    positions: np.ndarray
    states: np.ndarray
    names: list[str]


@dataclass(frozen=True, eq=False)
class OperatingCurves(Finding):
    """ROC and precision-recall curves, with each finger's decision threshold marked."""

    thresholds: list[float | None]


@dataclass(frozen=True, eq=False)
class Detections(Finding):
    """Each finger's score over time, with its decision threshold as a line."""

    thresholds: list[float | None]


@dataclass(frozen=True, eq=False)
class AucByLag(Finding):
    """The held-out AUC, (lags, fingers), at each of the `lags`, which are in seconds."""

    lags: list[float]
    areas: Tensor
    chosen: float


@dataclass(frozen=True, eq=False)
class AucByFeatureCount(Finding):
    """The held-out AUC, (counts, fingers), with only that many features."""

    counts: list[int]
    areas: Tensor


@dataclass(frozen=True, eq=False)
class Confusion(Finding):
    """Draw the confusion matrix in this task's scores."""

    task: Task


@dataclass(frozen=True, eq=False)
class TopFeatures(Finding):
    analysis: WeightAnalysis
    axes: Axes


def weight_findings(analysis: WeightAnalysis, axes: Axes) -> Findings:
    without_history = replace(axes, taps=1)
    return {
        "Weights": WeightMaps(analysis.weights.flatten(1), without_history),
        "Activation patterns": WeightMaps(analysis.patterns.flatten(1), without_history, "pattern"),
        "Top features": TopFeatures(analysis, axes),
    }
