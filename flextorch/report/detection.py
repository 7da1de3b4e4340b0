"""The figures of detectors and discriminators."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from flextorch.evaluation.task import Predictions, Scores
from flextorch.evaluation.weights import WeightAnalysis
from flextorch.frames import Axes
from flextorch.numerics.ranking import operating_points
from flextorch.report.electrodes import flattened, frame_as_map
from flextorch.report.figures import (
    ACCENT,
    DECODED,
    MAX_PANELS,
    TRUTH,
    excerpt,
    finger_rows,
    legend,
    panels,
    short,
    styled,
)


@styled()
def operating_curves(shown: Predictions, thresholds: Sequence[float | None]) -> Figure:
    """ROC and precision-recall curves. A dot marks each finger's decision threshold."""
    figure, (roc, precision_recall) = panels(1, 2, 4.6)
    roc.plot([0, 1], [0, 1], ":", color=TRUTH, label="chance")
    for i, threshold in enumerate(thresholds[:MAX_PANELS]):
        scores, labels = (torch.from_numpy(a[:, i]) for a in (shown.prediction, shown.target))
        if threshold is None or not ((labels == 1).any() and (labels == 0).any()):
            continue
        levels, true, false = (part.numpy() for part in operating_points(scores, labels))
        at = int((levels >= threshold).sum())
        style = {"color": f"C{i}", "marker": "o", "markevery": [at]}
        recall, precision = np.r_[0, true / true[-1]], true / (true + false)
        roc.plot(np.r_[0, false / false[-1]], recall, label=short(shown.names[i]), **style)
        precision_recall.plot(recall, np.r_[precision[0], precision], **style)
    roc.set(xlabel="false positive rate", ylabel="true positive rate")
    precision_recall.set(xlabel="recall", ylabel="precision", ylim=(0, 1.03))
    return legend(figure)


@styled()
def detections(shown: Predictions, thresholds: Sequence[float | None]) -> Figure:
    """Each finger's score over time, with its threshold and its true movements shaded."""
    shown = excerpt(shown)
    figure, rows = finger_rows(shown.names)
    for i, row in enumerate(rows):
        moving, full_height = shown.target[:, i] == 1, row.get_xaxis_transform()
        style = {"color": TRUTH, "alpha": 0.4, "lw": 0, "transform": full_height}
        row.fill_between(shown.time, moving, step="mid", label="moving", **style)
        row.plot(shown.time, shown.prediction[:, i], color=DECODED, label="score")
        if thresholds[i] is not None:
            row.axhline(thresholds[i], color=ACCENT, label="threshold")
        if "on" in shown.details:
            on, bar = shown.details["on"][:, i] == 1, style | {"color": "black", "alpha": 1.0}
            row.fill_between(shown.time, 0.08 * on, step="mid", label="on", **bar)
    return legend(figure)


@styled()
def lag_scan(lags: Sequence[float], areas: Tensor, names: list[str], chosen: float) -> Figure:
    figure, panel = _auc_curves([1000 * lag for lag in lags], areas, names)
    panel.axvline(1000 * chosen, color="black", linestyle=":")
    panel.set_xlabel(f"lag from brain to movement (ms); {1000 * chosen:.0f} was chosen")
    return legend(figure)


@styled()
def feature_counts(counts: Sequence[int], areas: Tensor, names: list[str]) -> Figure:
    figure, panel = _auc_curves(np.log2(counts).tolist(), areas, names)
    # The last count is that of all features, which may lie just beyond a power of two.
    ticks = [count for count in counts if count == counts[-1] or count < 0.75 * counts[-1]]
    panel.set_xticks(np.log2(ticks), map(str, ticks))
    panel.set_xlabel("features with the largest weights")
    return legend(figure)


def _auc_curves(x: Sequence[float], areas: Tensor, names: list[str]) -> tuple[Figure, Any]:
    figure, (panel,) = panels(1, 1, 3.4)
    for name, own in zip(names[:MAX_PANELS], areas.T.tolist(), strict=False):
        panel.plot(x, own, label=short(name))
    panel.plot(x, areas.nanmean(1).tolist(), "o-", color="black", lw=2, label="mean")
    panel.set_ylabel("AUC")
    return figure, panel


@styled()
def confusion(scores: Scores, names: list[str]) -> Figure:
    counts = np.array(scores["confusion"])
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    figure, (panel,) = panels(1, 1, 4.6)
    panel.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares if len(names) <= MAX_PANELS else []):
        text, colour = f"{share:.0%}" if counts[row].any() else "–", "w" if share > 0.6 else "k"
        panel.text(column, row, text, ha="center", va="center", color=colour)
    panel.set_xticks(range(len(names)), map(short, names))
    panel.set_yticks(range(len(names)), map(short, names))
    title = f"accuracy {scores['accuracy']:.1%}, chance {scores['chance']:.1%}"
    panel.set(xlabel="finger named", ylabel="finger that moved", title=title)
    return figure


@styled()
def top_features(analysis: WeightAnalysis, axes: Axes) -> Figure:
    """The features with most weight beside their patterns, and both on the electrodes."""
    channels, kinds = np.array(analysis.top(), int).reshape(-1, 2).T
    shares = analysis.importance.cpu().numpy()[channels, kinds]
    patterns = analysis.patterns.abs().amax(0).cpu().numpy()
    flat = flattened(axes.positions)
    figure, parts = panels(
        1, 2 if flat is None else 4, 5.0, width_ratios=None if flat is None else [1, 1, 2, 2]
    )
    names = [
        f"{short(axes.channel_names[channel])}, {short(axes.kind_names[kind])}"
        for channel, kind in zip(channels, kinds, strict=True)
    ]
    rows = -np.arange(len(names))
    parts[0].barh(rows, shares, color=DECODED)
    parts[0].set_yticks(rows, names, fontsize=7)
    parts[0].set_xlabel("share of all weight")
    parts[1].barh(rows, patterns[channels, kinds], color=ACCENT)
    parts[1].set(yticks=[], xlabel="largest |pattern|")
    if flat is not None:
        on_electrodes = (
            (np.bincount(channels, shares, len(flat)), DECODED, "weight of the top features"),
            (patterns.max(1) ** 2, ACCENT, "largest squared pattern"),
        )
        for panel, (sizes, colour, title) in zip(parts[2:], on_electrodes, strict=True):
            panel.scatter(*flat.T, s=6, color=TRUTH)
            panel.scatter(*flat.T, s=300 * sizes / (sizes.max() or 1), color=colour, alpha=0.7)
            for channel in dict.fromkeys(channels[:8]):
                name = short(axes.channel_names[channel])
                panel.annotate(name, flat[channel], (6, 6), textcoords="offset points", fontsize=7)
            panel.set_title(title)
            frame_as_map(panel, 0.12)
    return figure
