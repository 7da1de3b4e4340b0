"""Choosing when detectors turn on and off, within a budget of false alarms."""

from itertools import product

import torch
from torch import Tensor

from flextorch.frames import Folds, Frames
from flextorch.models.detector.network import Switch, hysteresis, latch
from flextorch.numerics.statistics import deviation

# The candidates for where a finger turns on, in deviations of its scores above its decision
# threshold. The last is never reached, so some candidate meets any budget.
ON_LEVELS = [step / 10 for step in range(-2, 9)] + [1.0, 1.25, 1.5, 2.0, 3.0, 1e6]
# For how many deviations lower it turns off.
GAPS = (0.3, 0.6, 0.9, 1.2)
# For the seconds that the score must stay high first. Longer ones ignore more blips, and lag more.
DURATIONS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.3)
# A movement counts as caught in time if the state is on within this many seconds of its onset.
IN_TIME = 0.3


def fit_switch(
    scores: Tensor,
    labels: Tensor,
    thresholds: list[float | None],
    frames: Frames,
    folds: Folds,
    budget: float,
) -> tuple[Switch, Tensor]:
    """Choose a `Switch` for held-out `scores`, with at most `budget` false alarms a minute.

    Among the candidates within the budget, each finger takes the level with the best
    `_detection_score`. The fingers share the gap and the duration, as each has few movements.

    Returns:
        The switch, and the held-out `on`: each fold's under the switch that the other folds choose.
            That, the scores and the labels are (frames, fingers).
    """
    known = labels.isfinite() & scores.isfinite()
    centre = scores.new_tensor([0.0 if t is None else t for t in thresholds])
    spread = deviation(scores[frames.labelled])
    levels = scores.new_tensor(ON_LEVELS)[:, None].expand(-1, len(centre))
    levels = levels.where(scores.new_tensor([t is not None for t in thresholds]) > 0, ON_LEVELS[-1])
    upper, scores = centre + spread * levels, scores.nan_to_num(-torch.inf)
    counts = sorted({1 + frames.count(seconds) for seconds in DURATIONS})
    shared = list(product(counts, GAPS))

    def state(upper: Tensor, count: int, gap: float) -> Tensor:
        ends = upper[..., None, :], (upper - gap * spread)[..., None, :]
        pieces = scores.split(list(frames.lengths))
        return torch.cat([hysteresis(piece, *ends, count)[0] for piece in pieces], -2)

    moving, rows = (labels == 1).to(scores), folds.train.to(scores)
    allowed = budget / (60 * frames.rate) * (rows @ known.to(scores))
    qualities = []
    for count, gap in shared:
        on = state(upper, count, gap) * known
        false = rows @ _starts_without_overlap(on, moving)
        quality = _detection_score(on, moving, rows, frames.count(IN_TIME))
        qualities.append(quality.where(false <= allowed, -1.0))
    best, level = torch.stack(qualities).max(1)

    states = []
    for row, index in enumerate(best.sum(-1).argmax(0).tolist()):
        on_at, (count, gap) = upper.gather(0, level[index, row][None])[0], shared[index]
        states.append(state(on_at, count, gap))
    # The last row is the whole span.
    return Switch(on_at, on_at - gap * spread, count), folds.pool(torch.stack(states))


def _detection_score(on: Tensor, moving: Tensor, rows: Tensor, in_time: int) -> Tensor:
    """The frames' F1, plus the mean of two shares of the movements: caught, and caught in time.

    Without the F1, a state that is always on would catch everything and never raise a false alarm.
    `on` is (candidates, frames, fingers), `rows` is a mask of (folds + 1, frames), and the result
    is (candidates, folds + 1, fingers).
    """
    f1 = 2 * (rows @ (on * moving)) / (rows @ (on + moving)).clamp(min=1)
    onsets = _starts(moving)
    caught = onsets - _starts_without_overlap(moving.expand_as(on), on)
    soon = torch.stack([on.roll(-shift, -2) for shift in range(in_time + 1)]).amax(0)
    return f1 + rows @ (caught * (1 + soon)) / (2 * rows @ onsets).clamp(min=1)


def _starts(active: Tensor) -> Tensor:
    return active.diff(dim=-2, prepend=torch.zeros_like(active[..., :1, :])).clamp(min=0)


def _starts_without_overlap(active: Tensor, other: Tensor) -> Tensor:
    """1 at the start of each run of `active` frames that has no frame in common with `other`."""
    backwards = (active * other).flip(-2), (1 - active).flip(-2)
    return _starts(active) * (1 - latch(*backwards, active.new_zeros(())).flip(-2))
