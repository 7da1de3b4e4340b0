"""Targets without the drift of their rest level.

A glove's rest level wanders. The brain does not tell of that, but a model can learn it by heart
from features that wander too.
"""

from itertools import accumulate, pairwise

import torch
from torch import Tensor

from flextorch.frames import FOLDS, Folds, Frames
from flextorch.numerics.movement import BOUT_LEVEL, rest_drift, rest_level
from flextorch.numerics.probe import PROBE_FRAMES, most_relevant, ridge_scores
from flextorch.numerics.statistics import quantiles

# The drift is taken out if that raises the held-out r of a probe by at least this.
LEAST_GAIN = 0.005


def drift(frames: Frames, folds: Folds, seconds: float) -> Tensor:
    """(frames, targets): the rest level of the `seconds` around each frame, less the usual one.

    No level reaches across the edge of a piece or a fold.
    """
    y, span = frames.y - rest_level(frames.y[frames.labelled]), max(1, frames.count(seconds))
    resting = y.abs() < BOUT_LEVEL * quantiles(y[frames.labelled].abs(), 0.99)
    edges = sorted({0, *accumulate(frames.lengths), *folds.held_out.int().argmax(1).tolist()})
    return torch.cat([rest_drift(y[a:b], resting[a:b], span) for a, b in pairwise(edges)])


def detrended(frames: Frames, folds: Folds, seconds: float) -> Tensor | None:
    """The targets less their drift, or None if that is no help: a slow change may be movement."""
    if frames.labelled.sum() < PROBE_FRAMES:
        return None
    y, by_tap = frames.y, frames.x.unflatten(2, frames.layout[1:])
    steady = y - drift(frames, folds, seconds)
    best = most_relevant(by_tap[:, :, 0], y, frames.labelled)
    x = frames.with_history(best).flatten(1)
    candidates = torch.stack([y, steady], 1)
    plain, without = ridge_scores(x, candidates, y, folds.train[FOLDS], folds.held_out)
    return steady if without >= plain + LEAST_GAIN else None
