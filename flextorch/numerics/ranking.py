"""How well scores rank the frames with movement above those without."""

from typing import NamedTuple

import torch
from torch import Tensor


class OperatingPoints(NamedTuple):
    """Each distinct score, falling, with the counts of frames at or above it."""

    thresholds: Tensor
    true_positives: Tensor
    false_positives: Tensor


def auc(scores: Tensor, labels: Tensor) -> Tensor:
    """The area under the ROC curve, (..., frames, targets) -> (..., targets).

    It is the share of (positive, negative) pairs of frames in which the positive one scores higher,
    with a tie counting half. A label is 1, 0, or NaN for a frame to leave out. The result is NaN
    for a target without both labels.
    """
    scores, positive, negative = scores.mT.contiguous(), labels.T == 1, labels.T == 0
    ordered = scores.where(negative, torch.inf).sort().values.contiguous()
    below = torch.searchsorted(ordered, scores) + torch.searchsorted(ordered, scores, right=True)
    return (below * positive).sum(-1).to(scores) / (2 * positive.sum(-1) * negative.sum(-1))


def operating_points(scores: Tensor, labels: Tensor) -> OperatingPoints:
    """The points of the ROC curve of two (frames,) series. A NaN label leaves its frame out."""
    known = labels.isfinite()
    ordered, order = scores[known].sort(descending=True)
    last = ordered != ordered.roll(-1)
    last[-1:] = True
    moving = labels[known][order] == 1
    return OperatingPoints(ordered[last], moving.cumsum(0)[last], (~moving).cumsum(0)[last])


def average_precision(scores: Tensor, labels: Tensor) -> float:
    """Σ (recall[i] − recall[i − 1]) × precision[i], over the `operating_points`."""
    _, true, false = operating_points(scores, labels)
    gained = true.diff(prepend=true.new_zeros(1))
    return float((gained * true / (true + false)).sum() / true[-1])


def best_threshold(scores: Tensor, labels: Tensor) -> float:
    """The score at and above which detections have the greatest F1 = 2TP / (2TP + FP + FN)."""
    thresholds, true, false = operating_points(scores, labels)
    return float(thresholds[(true / (true + false + true[-1])).argmax()])
