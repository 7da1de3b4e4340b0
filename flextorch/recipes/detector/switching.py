"""Choosing when detectors turn on and off, within a budget of false alarms."""

from itertools import product

import torch
from torch import Tensor

from flextorch.frames import Folds, Frames
from flextorch.models.switch import Switch, latch, switched
from flextorch.numerics.statistics import deviation

# The candidates. Levels are in deviations of a finger's scores: where it turns on, from its
# decision threshold, and how much lower it turns off. The last level is never reached.
LEVELS = [step / 10 for step in range(-2, 9)] + [1.0, 1.25, 1.5, 2.0, 3.0, 1e6]
GAPS = (0.3, 0.6, 0.9, 1.2)
DURATIONS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3)
# A movement counts as caught in time if the state is on this many seconds after its onset.
PROMPT = 0.3


def fit_switch(
    scores: Tensor,
    labels: Tensor,
    thresholds: list[float | None],
    frames: Frames,
    folds: Folds,
    budget: float,
) -> tuple[Switch, Tensor]:
    """The switch for held-out `scores`, and each fold's state under what the others choose.

    Among the candidates with at most `budget` false alarms a minute, each finger takes the level
    of most `_merit`. The fingers share the gap and the duration, having few movements each.
    """
    known = labels.isfinite() & scores.isfinite()
    centre = scores.new_tensor([0.0 if t is None else t for t in thresholds])
    spread = deviation(scores[frames.labelled])
    levels = scores.new_tensor(LEVELS)[:, None].expand(-1, len(centre))
    levels = levels.where(scores.new_tensor([t is not None for t in thresholds]) > 0, LEVELS[-1])
    upper, scores = centre + spread * levels, scores.nan_to_num(-torch.inf)
    counts = sorted({1 + frames.count(seconds) for seconds in DURATIONS})
    shared = list(product(counts, GAPS))

    def state(upper: Tensor, count: int, gap: float) -> Tensor:
        ends = upper[..., None, :], (upper - gap * spread)[..., None, :]
        pieces = scores.split(list(frames.lengths))
        return torch.cat([switched(piece, *ends, count)[0] for piece in pieces], -2)

    moving, rows = (labels == 1).to(scores), folds.train.to(scores)
    allowed = budget / (60 * frames.rate) * (rows @ known.to(scores))
    merits = []
    for count, gap in shared:
        on = state(upper, count, gap) * known
        false = rows @ _untouched(on, moving)
        merit = _merit(on, moving, rows, frames.count(PROMPT))
        merits.append(merit.where(false <= allowed, -1.0))
    best, level = torch.stack(merits).max(1)

    states = []
    for row, index in enumerate(best.sum(-1).argmax(0).tolist()):
        on_at, (count, gap) = upper.gather(0, level[index, row][None])[0], shared[index]
        states.append(state(on_at, count, gap))
    # The last row is the whole span.
    return Switch(on_at, on_at - gap * spread, count), folds.pool(torch.stack(states))


def _merit(on: Tensor, moving: Tensor, rows: Tensor, prompt: int) -> Tensor:
    """The F1 of the frames, plus the shares of the movements caught at all and caught in time.

    (candidates, frames, fingers) -> (candidates, rows, fingers). Without the first term, a state
    that is always on would catch everything and never raise a false alarm.
    """
    overlap = 2 * (rows @ (on * moving)) / (rows @ (on + moving)).clamp(min=1)
    onsets = _starts(moving)
    caught = onsets - _untouched(moving.expand_as(on), on)
    soon = torch.stack([on.roll(-shift, -2) for shift in range(prompt + 1)]).amax(0)
    return overlap + rows @ (caught * (1 + soon)) / (2 * rows @ onsets).clamp(min=1)


def _starts(active: Tensor) -> Tensor:
    return active.diff(dim=-2, prepend=torch.zeros_like(active[..., :1, :])).clamp(min=0)


def _untouched(active: Tensor, other: Tensor) -> Tensor:
    """1 at the start of each run of `active` frames that has no frame in common with `other`."""
    backwards = (active * other).flip(-2), (1 - active).flip(-2)
    return _starts(active) * (1 - latch(*backwards, active.new_zeros(())).flip(-2))
