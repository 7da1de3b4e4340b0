"""Telling a jump in time stamps, which lasts, from jitter, which later stamps make up for."""

from itertools import pairwise

import numpy as np

# Jitter is made up for within this many seconds, or rows if those last longer.
MEMORY, MEMORY_ROWS = 2.0, 50
# More short steps than this, or a greater share of long ones, are the stream's habit.
FEW_SHORT, FEW_LONG = 5, 0.05


def find_jumps(times: np.ndarray, typical: float, rate: float | None) -> np.ndarray:
    """The rows after which the stamps leap forward or back, and stay there.

    Args:
        typical: The median of the rising steps.
        rate: The rate that the stream states, if its stamps are in seconds.
    """
    steps = np.diff(times)
    long, short = steps > 1.5 * typical, steps < 0.5 * typical
    if not (long.any() or (steps < 0).any()):
        return np.zeros(0, int)
    if rate is None and is_irregular(steps, typical):
        usual = long.mean() > FEW_LONG or abs(steps.sum() - len(steps) * typical) < typical / 2
        return np.flatnonzero(steps > 10 * typical if usual else long)
    window = int(min(len(times), max(MEMORY_ROWS, MEMORY * (rate or 250))))
    on_rate = rate is not None and abs(typical * rate - 1) < 0.01
    if short.sum() > FEW_SHORT or (long.mean() > FEW_LONG and long.sum() > 2 and not on_rate):
        lag = max(1, min(window, len(times) // 8))
        step = float(np.median(times[lag:] - times[:-lag])) / lag
        noise = float(np.median(np.abs(step - steps[short]))) if short.any() else step / 2
        least = 4 * noise
    else:
        step, least = float(steps[~long & ~short].mean()) if (~long & ~short).any() else typical, 0
    if rate and abs(step * rate - 1) > 0.02:
        # A sender that does not keep its rate is late by a few samples without losing any.
        least = max(least, 10 * step)
    excess = steps - step
    rows = np.flatnonzero((long | (steps < 0)) & (np.abs(excess) > least))
    lateness = times - np.arange(len(times)) * step

    def lasting(rows: np.ndarray, reach: int) -> np.ndarray:
        offsets = np.arange(reach)
        sign = np.sign(excess[rows])[:, None]
        before = sign * lateness[np.maximum(rows[:, None] - offsets, 0)]
        after = sign * lateness[np.minimum(rows[:, None] + 1 + offsets, len(times) - 1)]
        size = np.abs(excess[rows])
        return rows[(after.min(1) - before.max(1) > size / 4) | (size > window * step)]

    # Most jitter is made up for at once, which is quick to see.
    rows = lasting(rows, 4)
    batches = np.array_split(rows, len(rows) * window // 2**20 + 1)
    return np.concatenate([lasting(batch, window) for batch in batches])


def is_irregular(steps: np.ndarray, typical: float) -> bool:
    """Whether a device sends when it likes: steps vary, and the next one makes up for nothing."""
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
