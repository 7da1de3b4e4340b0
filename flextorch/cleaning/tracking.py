"""Following a setting of the amplifier, such as a gain, which changes rarely and in steps.

A track is (3, values): the estimate, how many windows it averages, and how many windows in a row
have contradicted it. Once it has settled it stays, so no level of the brain's is adapted away.
"""

import torch
from torch import Tensor

from flextorch.cleaning.thresholds import THRESHOLDS

ESTIMATE, COUNT, STREAK = range(3)
SETTLED = round(THRESHOLDS.settling / THRESHOLDS.window)


def settled_at(estimate: Tensor) -> Tensor:
    return torch.stack([estimate, torch.full_like(estimate, SETTLED), torch.zeros_like(estimate)])


def follow(track: Tensor, change: Tensor, contradicts: Tensor, usable: Tensor) -> Tensor:
    """The track after one window, which measured the estimate plus `change`.

    After `confirming` contradictions in a row it starts again from this window. Otherwise it is
    the running mean of the windows that agree with it. One that is not `usable` teaches nothing.
    """
    estimate, count, streak = track.unbind()
    streak = (streak + 1) * (contradicts & usable)
    restarts = streak >= THRESHOLDS.confirming
    learns = restarts | (usable & ~contradicts & (count < SETTLED))
    count = count * ~restarts + learns
    estimate = estimate + (change / count).where(learns, 0.0)
    return torch.stack([estimate, count, streak * ~restarts])


def at_rest(track: Tensor) -> Tensor:
    """Whether a window that agrees with the track would leave it as it is."""
    return (SETTLED - track[COUNT] + track[STREAK]).max() == 0
