"""The figure of each kind of finding."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from flextorch.evaluation import findings as kinds
from flextorch.evaluation.task import Predictions
from flextorch.report import detection, figures, switching

Figures = dict[str, Figure]

_DRAW: dict[type[kinds.Finding], Callable[[Any, Predictions], Figure]] = {
    kinds.Traces: lambda _, shown: figures.traces(shown),
    kinds.WeightMaps: lambda f, _: figures.weight_maps(f.weights, f.axes, f.quantity),
    kinds.GateTraces: lambda f, _: figures.gate_traces(f.probability, f.moving, f.axes),
    kinds.FilteredTraces: lambda _, shown: switching.filtered_traces(shown),
    kinds.StateTraces: lambda _, shown: switching.state_traces(shown),
    kinds.Kernels: lambda f, _: switching.kernels(f.positions, f.states, f.names),
    kinds.OperatingCurves: lambda f, shown: detection.operating_curves(shown, f.thresholds),
    kinds.Detections: lambda f, shown: detection.detections(shown, f.thresholds),
    kinds.AucByLag: lambda f, shown: detection.lag_scan(f.lags, f.areas, shown.names, f.chosen),
    kinds.AucByFeatureCount: lambda f, shown: detection.feature_counts(
        f.counts, f.areas, shown.names
    ),
    kinds.Confusion: lambda f, shown: detection.confusion(f.task.score(shown), shown.names),
    kinds.TopFeatures: lambda f, _: detection.top_features(f.analysis, f.axes),
}
_OVER_TIME = kinds.Traces, kinds.FilteredTraces, kinds.StateTraces, kinds.Detections


def draw(findings: kinds.Findings, shown: Predictions, span: str = "") -> Figures:
    """A figure for each finding, by caption.

    Args:
        shown: The predictions to draw them with.
        span: Where those are from, as in "the test span". Their traces name it.
    """
    drawn = {caption: _DRAW[type(found)](found, shown) for caption, found in findings.items()}
    for caption, found in findings.items():
        if span and isinstance(found, _OVER_TIME):
            drawn[caption].axes[-1].xaxis.label.set_text(f"time (s), in {span}")
    return drawn
