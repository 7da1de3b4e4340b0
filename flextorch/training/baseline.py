"""Targets without the drift of their rest level.

A glove's rest level wanders. The brain does not tell of that, but a model can learn it by heart
from features that wander too.
"""

from itertools import accumulate, pairwise

import torch
from torch import Tensor

from flextorch.configuration.choices import Choice
from flextorch.frames import Folds, Frames
from flextorch.numerics.movement import BOUT_LEVEL, rest_drift, rest_level
from flextorch.numerics.statistics import quantiles
from flextorch.training.probe import PROBE_FRAMES, TOO_FEW_FRAMES, Probe, most_relevant

# The drift is taken out if that raises the held-out r of a probe by at least this.
LEAST_GAIN = 0.005


def drift(frames: Frames, folds: Folds, seconds: float) -> Tensor:
    """(frames, targets): the rest level of the `seconds` around each frame, less the usual one.

    No level reaches across the edge of a piece or a fold.
    """
    y, span = frames.y - rest_level(frames.y[frames.labelled]), max(1, frames.count(seconds))
    resting = y.abs() < BOUT_LEVEL * quantiles(y[frames.labelled].abs(), 0.99)
    turns = [
        int(frames.labelled.int().argmax()),
        *(folds.owner.diff().nonzero()[:, 0] + 1).tolist(),
    ]
    edges = sorted({0, *accumulate(frames.lengths), *turns})
    return torch.cat([rest_drift(y[a:b], resting[a:b], span) for a, b in pairwise(edges)])


def helps(frames: Frames, folds: Folds, seconds: float) -> Choice:
    """Whether to take the drift out of the targets: a slow change may also be movement."""
    if frames.labelled.sum() < PROBE_FRAMES:
        return Choice(False, TOO_FEW_FRAMES)
    probe = Probe.of(most_relevant(frames), frames.y, folds)
    gain = probe.score(frames.y - drift(frames, folds, seconds)).r - probe.score().r
    reason = f"it changes the probe's validation r by {gain:+.3f}, and must gain {LEAST_GAIN:g}"
    return Choice(gain >= LEAST_GAIN, reason)
