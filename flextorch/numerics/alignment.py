"""Targets at frame times, whatever rate they were stored at."""

import numpy as np

# Hertz. A glove that was held or padded to a higher rate is recognised down to this rate. Slower
# steps are more likely a cue, which must not be interpolated.
SLOWEST_GLOVE = 10.0
# It takes more steps than this to trust that their even spacing is no accident.
MIN_STEPS = 30


def values_at(series: np.ndarray, sfreq: float, times: np.ndarray) -> np.ndarray:
    """Interpolate (rows, columns), whose row i has time i / sfreq, linearly at `times`.

    A slow glove that was held, or padded with NaN, to the signal's rate is interpolated between
    its true samples. A time next to a missing sample, or outside the series, gives NaN.
    """
    rows, step = true_samples(series, sfreq)
    position = times * sfreq
    position = np.where(np.abs(position - position.round()) < 1e-6, position.round(), position)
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


def true_samples(series: np.ndarray, sfreq: float) -> tuple[np.ndarray, float]:
    """The rows of (rows, columns) that hold a fresh measurement, and the usual step between them.

    A 25 Hz glove stored at 1 kHz has one in every 40 rows. The others are NaN, or repeat it.
    """
    longest = sfreq / SLOWEST_GLOVE
    finite = np.isfinite(series)
    present = np.flatnonzero(finite.any(1))
    if len(present) > MIN_STEPS and 1 < (step := float(np.median(np.diff(present)))) <= longest:
        return present, step
    if longest >= 5:
        changed = ((series[1:] != series[:-1]) & finite[1:] & finite[:-1]).any(1)
        changes = np.flatnonzero(changed) + 1
        if len(changes) > MIN_STEPS and 1 < (hold := np.gcd.reduce(np.diff(changes))) <= longest:
            return np.arange(changes[0] % hold, len(series), hold), float(hold)
    return np.arange(len(series)), 1.0
