"""Telling a jump in time stamps from jitter.

After a jump, all later stamps stay shifted. After jitter, the next few make up for it.
"""

from itertools import pairwise

import numpy as np

# Jitter is made up for within this many seconds, or this many rows if those last longer. More would
# tolerate longer stalls of a sender, and blur two jumps that lie close together.
JITTER_SECONDS, JITTER_ROWS = 2.0, 50
# With more short steps than this count, or more long ones than this share, a stream is sent in
# bursts, and one odd step means nothing.
FEW_SHORT, FEW_LONG = 5, 0.05
# Hertz, for turning `JITTER_SECONDS` into rows where the stream states no rate.
ASSUMED_RATE = 250


def find_jumps(times: np.ndarray, typical: float, rate: float | None) -> np.ndarray:
    """The rows after which the stamps jump forward or back, and stay shifted.

    With lateness[i] = times[i] − i × the mean step, an odd step is a jump if the lateness in a
    window after it stays clear of that in a window before it, by a quarter of the step's excess.

    Args:
        typical: The median of the rising steps.
        rate: The rate that the stream states, if its stamps are in seconds.
    """
    steps = np.diff(times)
    long, short = steps > 1.5 * typical, steps < 0.5 * typical
    if not (long.any() or (steps < 0).any()):
        return np.zeros(0, int)
    if rate is None and is_irregular(steps, typical):
        long_is_usual = (
            long.mean() > FEW_LONG or abs(steps.sum() - len(steps) * typical) < typical / 2
        )
        return np.flatnonzero(steps > 10 * typical if long_is_usual else long)
    window = int(min(len(times), max(JITTER_ROWS, JITTER_SECONDS * (rate or ASSUMED_RATE))))
    on_rate = rate is not None and abs(typical * rate - 1) < 0.01
    # In bursts, single steps say little, so the mean step is measured over many rows.
    if short.sum() > FEW_SHORT or (long.mean() > FEW_LONG and long.sum() > 2 and not on_rate):
        lag = max(1, min(window, len(times) // 8))
        step = float(np.median(times[lag:] - times[:-lag])) / lag
        noise = float(np.median(np.abs(step - steps[short]))) if short.any() else step / 2
        min_excess = 4 * noise
    else:
        normal = ~long & ~short
        step, min_excess = float(steps[normal].mean()) if normal.any() else typical, 0
    if rate and abs(step * rate - 1) > 0.02:
        # A sender that does not keep its rate is late by a few samples without losing any.
        min_excess = max(min_excess, 10 * step)
    excess = steps - step
    rows = np.flatnonzero((long | (steps < 0)) & (np.abs(excess) > min_excess))
    lateness = times - np.arange(len(times)) * step

    def lasting(rows: np.ndarray, reach: int) -> np.ndarray:
        offsets = np.arange(reach)
        sign = np.sign(excess[rows])[:, None]
        before = sign * lateness[np.maximum(rows[:, None] - offsets, 0)]
        after = sign * lateness[np.minimum(rows[:, None] + 1 + offsets, len(times) - 1)]
        size = np.abs(excess[rows])
        return rows[(after.min(1) - before.max(1) > size / 4) | (size > window * step)]

    # A short window weeds out most jitter cheaply. The rest is tested in batches, to save memory.
    rows = lasting(rows, 4)
    batches = np.array_split(rows, len(rows) * window // 2**20 + 1)
    return np.concatenate([lasting(batch, window) for batch in batches])


def is_irregular(steps: np.ndarray, typical: float) -> bool:
    """Whether a device samples at uneven moments, rather than evenly with jittered stamps.

    Jitter gives successive steps a correlation of −0.5, since a late stamp lengthens one step and
    shortens the next. Uneven sampling gives 0. The line is drawn halfway, at −0.25.
    """
    odd = np.clip(steps / typical - 1, -1, 1)
    if (np.abs(odd) > 0.25).mean() < 0.1 or (odd < -0.5).mean() > 0.5 or (steps < 0).any():
        return False
    odd -= odd.mean()
    return bool(odd[1:] @ odd[:-1] > -0.25 * (odd @ odd))


def straightened(times: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """The stamps without jitter: a least-squares line from each jump to the next."""
    lines = np.empty_like(times)
    for start, stop in pairwise([0, *(jumps + 1).tolist(), len(times)]):
        rows = np.arange(start, stop)[:, None]
        fit = np.linalg.lstsq(np.hstack([np.ones_like(rows), rows]), times[rows], rcond=-1)[0]
        lines[rows] = fit[0] + fit[1] * rows
    return lines
