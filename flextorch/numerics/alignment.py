"""Targets at frame times, whatever rate they were stored at."""

import math

import numpy as np

from flextorch.numerics.pieces import Rows, pieces, rows_where

# Hertz. A glove that was held or padded to a higher rate is recognised down to this rate. Slower
# steps are more likely a cue, which must not be interpolated.
SLOWEST_GLOVE = 10.0
# It takes more steps than this to trust that their even spacing is no accident.
MIN_STEPS = 30


def values_at(series: Rows, sfreq: float, times: np.ndarray) -> np.ndarray:
    """Interpolate (rows, columns), whose row i has time i / sfreq, linearly at `times`.

    A slow glove that was held, or padded with NaN, to the signal's rate is interpolated between
    its true samples. A time next to a missing sample, or outside the series, gives NaN.
    """
    rows, step = true_samples(series, sfreq)
    position = times * sfreq
    position = np.where(np.abs(position - position.round()) < 1e-6, position.round(), position)
    if isinstance(rows, slice):
        # Of evenly spaced rows, only the ends and those on either side of a time are needed.
        last = (len(series) - 1 - rows.start) // rows.step
        near = (np.nan_to_num(position) - rows.start) // rows.step
        numbers = np.unique(np.r_[0, near, near + 1, last].clip(0, last).astype(int))
        rows = rows.start + rows.step * numbers
    left = np.clip(np.searchsorted(rows, position, side="right") - 1, 0, len(rows) - 1)
    right = np.minimum(left + 1, len(rows) - 1)
    span = rows[right] - rows[left]
    share = np.clip((position - rows[left]) / np.maximum(span, 1), 0, 1)[:, None]
    before, after = series[rows[left]].astype(float), series[rows[right]].astype(float)
    with np.errstate(invalid="ignore"):
        values = np.where(share > 0, before + share * (after - before), before)
    outside = (position < rows[0] - step) | (position > rows[-1] + step)
    values[outside | ((span > 1.5 * step) & (share[:, 0] > 0))] = np.nan
    return np.where(np.isfinite(values), values, np.nan).astype(np.float32)


def true_samples(series: Rows, sfreq: float) -> tuple[slice | np.ndarray, float]:
    """The rows of (rows, columns) that hold a fresh measurement, and the usual step between them.

    A 25 Hz glove stored at 1 kHz has one in every 40 rows. The others are NaN, or repeat it.
    """
    longest = sfreq / SLOWEST_GLOVE
    present = rows_where(series, lambda piece: np.isfinite(piece).any(1))
    count, neighbours = np.count_nonzero(present), np.count_nonzero(present[1:] & present[:-1])
    if count > MIN_STEPS and 2 * neighbours < count:
        rows = np.flatnonzero(present)
        if 1 < (step := float(np.median(np.diff(rows)))) <= longest:
            return rows, step
    first, hold = _held(series) if longest >= 5 else (0, 1)
    if 1 < hold <= longest:
        return slice(first % hold, None, hold), float(hold)
    return slice(0, None, 1), 1.0


def _held(series: Rows) -> tuple[int, int]:
    """The first row that differs from the one before, and the spacing that all such rows keep."""
    first, hold, count = 0, 0, 0
    for start, piece in pieces(series, overlap=1):
        finite = np.isfinite(piece)
        changed = ((piece[1:] != piece[:-1]) & finite[1:] & finite[:-1]).any(1)
        if len(changes := start + 1 + np.flatnonzero(changed)):
            first, count = first or int(changes[0]), count + len(changes)
            if (hold := math.gcd(hold, np.gcd.reduce(changes - first))) == 1:
                break
    return first, hold if count > MIN_STEPS else 1
