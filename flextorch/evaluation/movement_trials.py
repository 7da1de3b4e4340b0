"""Cutting recordings into trials, each of one movement, by their cues or else by their targets."""

from collections.abc import Sequence

import numpy as np

from flextorch.recording import Events, Recording

# Seconds. A shorter pause is part of the movement, as between two flexions of one trial.
PAUSE = 0.5


def trials_of(recording: Recording) -> Events:
    """When each trial begins, and the cue or the target that moves most in it.

    A cued trial begins with its cue, and any other halfway through the rest before it. Each lasts
    until the next.
    """
    import torch  # `flextorch info` imports the splits, and starts without it.

    from flextorch.numerics.movement import BOUT_LEVEL, close_gaps, rest_level
    from flextorch.numerics.statistics import quantiles

    if recording.cues is not None:
        return recording.cues.since(0.0)
    y = recording.targets
    if y is None or not (known := np.isfinite(y).all(1)).any():
        return Events(np.empty(0), [])
    distance = (torch.from_numpy(y) - rest_level(torch.from_numpy(y[known]))).abs()
    extent = quantiles(distance[known], 0.99)[0]
    # A target that never leaves its noise would seem to move all the time.
    moves = quantiles(distance[known], 0.25)[0] < BOUT_LEVEL / 4 * extent
    strength = (distance / extent).where(moves, 0.0).nan_to_num(0.0)
    moving = (strength > BOUT_LEVEL).any(1, keepdim=True)
    moving = close_gaps(moving, round(PAUSE * recording.target_sfreq))[:, 0]
    starts, stops = np.flatnonzero(np.diff(np.r_[0, moving.numpy(), 0])).reshape(-1, 2).T
    most = [int(strength[a:b].sum(0).argmax()) for a, b in zip(starts, stops, strict=True)]
    rows = (np.r_[0, stops][:-1] + starts) / 2
    onsets = recording.target_start + rows / recording.target_sfreq
    return Events(onsets.clip(0, recording.duration), [recording.target_names[i] for i in most])


def last_of_each(labels: Sequence[object], fraction: float) -> np.ndarray:
    """A mask of the last `fraction` of each label's trials: at least one, but never all."""
    chosen = np.zeros(len(labels), bool)
    for label in set(labels):
        rows = np.flatnonzero([own == label for own in labels])
        count = min(len(rows) - 1, max(1, round(fraction * len(rows))))
        chosen[rows[len(rows) - count :]] = True
    return chosen
