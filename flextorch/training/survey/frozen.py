"""Telling a glove that has frozen from one that rests.

A sensor at rest still flickers, or else sits at a level that it returns to. A frozen one repeats
whatever value it last had, for far longer than it usually rests, and often ends with a jump.
"""

from typing import NamedTuple

import numpy as np

from flextorch.numerics.alignment import true_samples
from flextorch.numerics.pieces import Rows

# Seconds without any change that may be a freeze. The gloves of BCI Competition IV are wholly
# still for 0.4 s at most, and a monkey's wrist cursor for 1.9 s.
WHOLE_GLOVE = 3.0
# The same for one target alone. A finger of those gloves is still for 3 s, a cursor's axis for 7.
ONE_TARGET = 10.0
# Targets whose usual value lasts longer than this many seconds are cues, and not measurements.
CUE = 0.25
# A level that is also held elsewhere, for this many seconds, is one at which the glove rests.
REST = 0.5
# A freeze is this many times as long as the usual long rest, which is the fifth longest.
BEYOND_USUAL, USUAL_RANK = 3.0, 5
# Hertz. Targets that are stored faster are judged at about this rate, which is that of a glove.
FASTEST = 25.0
# A jump is this many times the step that 99% of a target's steps stay within.
JUMP = 2.0


class Freeze(NamedTuple):
    """Seconds from the first row, and the target, which is None if all are frozen."""

    start: float
    stop: float
    target: int | None


def find_freezes(targets: Rows, sfreq: float) -> list[Freeze]:
    """The spans in which (time, targets) are frozen, all at once or one alone."""
    rows, step = true_samples(targets, sfreq)
    every = max(1, int(sfreq / step / FASTEST))
    if isinstance(rows, slice):
        rows = np.arange(rows.start, len(targets), rows.step * every)
    else:
        rows = rows[::every]
    values, step = targets[rows], step * every
    rate = sfreq / step
    values = np.where(np.isfinite(values), values, np.nan)
    moving = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values)).tolist()
    found: list[Freeze] = []

    def add(columns: list[int], shortest: float, target: int | None) -> None:
        for first, last in _frozen_rows(values[:, columns], rate, shortest):
            start, stop = rows[first] / sfreq, (rows[last] + step) / sfreq
            known = sum(max(0.0, min(stop, f.stop) - max(start, f.start)) for f in found)
            if stop - start - known >= shortest:
                found.append(Freeze(float(start), float(stop), target))

    if len(moving) > 1:
        add(moving, WHOLE_GLOVE, None)
    for column in moving:
        add([column], ONE_TARGET, column)
    return sorted(found, key=lambda freeze: freeze.start)


def _frozen_rows(values: np.ndarray, rate: float, shortest: float) -> list[tuple[int, int]]:
    """The first and the last row of each freeze."""
    first = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(1)])
    last = np.r_[first[1:], len(values)] - 1
    known = np.isfinite(values[first]).all(1)
    first, last = first[known], last[known]
    seconds, levels = (last - first + 1) / rate, values[first]
    if not (seconds >= shortest).any() or np.median(seconds) > max(CUE, 1.5 / rate):
        return []

    steps = np.nan_to_num(np.abs(np.diff(values, axis=0)))
    usual = [np.quantile(own[own > 0], 0.99) if own.any() else np.inf for own in steps.T]
    jumps = np.r_[False, (steps > JUMP * np.array(usual)).any(1), False]
    abrupt = jumps[first] | jumps[last + 1]
    long_rests = np.sort(seconds[~abrupt])[-USUAL_RANK:]
    longest = BEYOND_USUAL * long_rests[0] if len(long_rests) else 0.0
    at_an_end = (levels == levels.min(0)) | (levels == levels.max(0))

    def rests(run: int) -> bool:
        others = np.arange(len(levels)) != run
        returns = (others & (levels == levels[run]).all(1) & (seconds >= REST)).any()
        # Targets without noise also sit at the ends of their range elsewhere; zeros that a
        # logger fills in do not.
        return bool(returns or (at_an_end[run].all() and at_an_end[others & (last > first)].any()))

    return [
        (int(first[run]), int(last[run]))
        for run in np.flatnonzero(seconds >= shortest).tolist()
        if abrupt[run] or (seconds[run] > longest and not rests(run))
    ]
