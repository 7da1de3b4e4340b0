"""What a fit learned that is worth a picture, as plain data. `report.findings` draws each kind."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from flextorch.evaluation.task import Task
from flextorch.evaluation.weights import WeightAnalysis
from flextorch.frames import Axes


class Finding:
    """It is drawn together with the predictions of the test span, or else of the folds."""


# By caption. The first sums the fit up.
Findings = dict[str, Finding]


class Traces(Finding):
    """The outputs follow the targets."""


class FilteredTraces(Finding):
    """The outputs follow an observation, and have an interval."""


class StateTraces(Finding):
    """The outputs come with a probability for each state."""


@dataclass(frozen=True, eq=False)
class WeightMaps(Finding):
    """(outputs, columns), on standardised features."""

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
    """(pairs, fingers, 2) successive positions, and the (pairs, fingers) states they led to."""

    positions: np.ndarray
    states: np.ndarray
    names: list[str]


@dataclass(frozen=True, eq=False)
class OperatingCurves(Finding):
    """Each finger's decision threshold, as a point on its ROC curve."""

    thresholds: list[float | None]


@dataclass(frozen=True, eq=False)
class Detections(Finding):
    """Each finger's decision threshold, as a line through its scores."""

    thresholds: list[float | None]


@dataclass(frozen=True, eq=False)
class AucByLag(Finding):
    """(lags, fingers) held-out areas. Lags are in seconds."""

    lags: list[float]
    areas: Tensor
    chosen: float


@dataclass(frozen=True, eq=False)
class AucByFeatureCount(Finding):
    """(counts, fingers) held-out areas."""

    counts: list[int]
    areas: Tensor


@dataclass(frozen=True, eq=False)
class Confusion(Finding):
    """A task whose scores hold a confusion matrix."""

    task: Task


@dataclass(frozen=True, eq=False)
class TopFeatures(Finding):
    analysis: WeightAnalysis
    axes: Axes


def weight_findings(analysis: WeightAnalysis, axes: Axes) -> Findings:
    present = replace(axes, taps=1)
    return {
        "Weights": WeightMaps(analysis.weights.flatten(1), present),
        "Activation patterns": WeightMaps(analysis.patterns.flatten(1), present, "pattern"),
        "Top features": TopFeatures(analysis, axes),
    }
