"""A device's counter of samples or packets, which shows the ones that were lost."""

import re

import numpy as np

from flextorch.io.kinds import words

_NAME = (
    r"(.* )?(counter|cnt|(samples?|packets?|package|pkt|frame|seq|sequence)"
    r"( (index|idx|id|number|num|nr|no|count))?)|count"
)
# The share of a counter's steps that must be regular. With more losses it is something else.
REGULAR = 0.8
# A column that is not named as a counter must wrap, after this many values or more.
LEAST_PERIOD = 16


def is_counter_name(name: str) -> bool:
    return bool(re.fullmatch(_NAME, words(name[:200])))


def places_by(counts: np.ndarray, named: bool) -> np.ndarray | None:
    """Each row's place among all that the device sent, or None if these are no counter's values.

    A counter rises in equal steps, with each sample or each packet, and may wrap from its greatest
    value to its least. A loss of whole periods cannot be seen.
    """
    if not (np.isfinite(counts).all() and (counts == counts.round()).all()):
        return None
    starts = np.flatnonzero(np.diff(counts)) + 1
    if len(starts) < 3:
        return None
    before, after = counts[starts - 1].astype(float), counts[starts].astype(float)
    steps, lengths = after - before, np.diff(starts)
    step, packet = np.median(steps), int(np.median(lengths))
    if step <= 0 or min((steps == step).mean(), (lengths == packet).mean()) < REGULAR:
        return None
    period, falls = float(counts.max()) - float(counts.min()) + step, steps < 0
    steps[falls] += period
    # One that starts again with each trial falls from anywhere.
    if (steps % step).any() or (falls.any() and (steps[falls] == step).mean() <= 0.5):
        return None
    if not (named or (falls.any() and packet == 1 and period >= LEAST_PERIOD * step)):
        return None
    lost = np.zeros(len(counts), np.int64)
    lost[starts] = (steps / step - 1).clip(max=2**32) * packet
    return np.arange(len(counts)) + lost.cumsum()
