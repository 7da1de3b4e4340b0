"""Cues as targets: each is 1 while the person follows a cue of its name, and 0 at rest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flextorch.recording import FINGERS, Events, Recording, find_names
from flextorch.recording.events import LONGEST_DELAY, SHORTEST_CUE, targets_of

# Hertz, as a glove's.
RATE = 25.0
# Seconds that a target takes to rise and to fall, since no one is equally late in every trial.
RAMP = 0.6
# Seconds between two delays that a search tries.
STEP = 0.1
# What a search must gain in r for each second by which a movement is shorter than its cue. The
# brain is most active as a movement begins, so a short window is easy to predict, and wrong.
COST_OF_SHORTENING = 0.1


class Delay(NamedTuple):
    """Seconds from a cue's onset to the movement's, and from its offset to the movement's."""

    onset: float
    offset: float

    def windows(self, cues: Events) -> tuple[np.ndarray, np.ndarray]:
        """When each cue's movement starts and stops."""
        starts = cues.onsets + self.onset
        return starts, np.maximum(cues.ends + self.offset, starts + SHORTEST_CUE)


def patterns(cues: Events, names: Sequence[str]) -> np.ndarray:
    """(cues, names): 1 where a cue names that target. NaN for a cue that names any other."""
    rows = {}
    for label in set(cues.labels):
        found = find_names(targets_of(label), names)
        own = [float(i in found) for i in range(len(names))]
        rows[label] = np.full(len(names), np.nan) if None in found else own
    return np.array([rows[label] for label in cues.labels]).reshape(-1, len(names))


def neighbours(names: Sequence[str]) -> np.ndarray:
    """(names, names): true for two fingers that lie side by side. The thumb moves by itself."""
    place = np.array(find_names(names, FINGERS[1:]), float)
    return np.asarray(np.abs(place[:, None] - place) == 1)


def cue_targets(
    cues: Events, names: Sequence[str], delay: Delay, times: np.ndarray, coupling: float = 0.0
) -> np.ndarray:
    """(times, names): each cue's window, smoothed by a moving average over `RAMP` seconds.

    A cued target is 1 there, and a finger beside it `coupling`. Around a cue of a target that is
    not among the `names`, all are NaN. The `times` must rise.
    """
    y = np.zeros((len(times), len(names)), np.float32)
    cued = patterns(cues, names)
    levels = np.maximum(cued, coupling * (cued @ neighbours(names) > 0))
    for start, stop, level in zip(*delay.windows(cues), levels, strict=True):
        rows = slice(*np.searchsorted(times, [start - RAMP / 2, stop + RAMP / 2]))
        risen, fallen = (np.clip((times[rows] - t) / RAMP + 0.5, 0, 1) for t in (start, stop))
        y[rows] += (risen - fallen)[:, None] * level
    return y.clip(0, 1)


def with_targets(
    recording: Recording,
    names: Sequence[str],
    delay: Delay,
    coupling: float = 0.0,
    rest: np.ndarray | float = 0.0,
    extent: np.ndarray | float = 1.0,
) -> Recording:
    """With its cues' targets in the place of any glove, running from `rest` to rest + `extent`."""
    assert recording.cues is not None
    times = np.arange(max(1, round(recording.duration * RATE))) / RATE
    targets = rest + extent * cue_targets(recording.cues, names, delay, times, coupling)
    return replace(
        recording, targets=targets, target_sfreq=RATE, target_start=0.0, target_names=list(names)
    )


def trial_starts(pieces: Sequence[Recording], times: Sequence[np.ndarray]) -> tuple[int, ...]:
    """Of the pieces' frames at these `times`, joined: the first of each cue's trial."""
    starts, done = [], 0
    for piece, own in zip(pieces, times, strict=True):
        if piece.cues is not None:
            starts += (done + np.searchsorted(own, piece.cues.onsets)).tolist()
        done += len(own)
    return tuple(starts)


def best_delay(score: Callable[[Delay], float], duration: float) -> Delay:
    """The delay with the highest score, a correlation, for cues that usually last `duration`.

    It moves the whole window, and then each edge in turn. At least half of the duration stays.
    """
    scores: dict[Delay, float] = {}

    def best_of(steps: Sequence[tuple[int, int]]) -> tuple[int, int]:
        allowed = [(a, b) for a, b in steps if (a - b) * STEP <= duration / 2]
        delays = [Delay(round(a * STEP, 3), round(b * STEP, 3)) for a, b in allowed]
        for delay in set(delays) - scores.keys():
            cost = COST_OF_SHORTENING * max(0.0, delay.onset - delay.offset)
            scores[delay] = float(np.nan_to_num(score(delay))) - cost
        return allowed[int(np.argmax([scores[delay] for delay in delays]))]

    last = round(LONGEST_DELAY / STEP)
    onset, offset = best_of([(step, step) for step in range(0, last + 1, 2)])
    for reach, by in ((10, 2), (1, 1)):
        near = sorted(range(-reach, reach + 1, by), key=abs)
        onset, offset = best_of([(onset, offset + d) for d in near if offset + d <= last])
        onset, offset = best_of([(onset + d, offset) for d in near if 0 <= onset + d <= last])
    return Delay(round(onset * STEP, 3), round(offset * STEP, 3))
