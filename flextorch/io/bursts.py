"""Time stamps that say when a sample arrived in its packet, and not when it was taken."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Within a burst, stamps are closer than this share of the mean step, and most steps are such.
CLOSE = 0.25
# Bursts over which the step is measured, and within which a late one is made up for: enough to
# average out their jitter, and few enough that most such spans hold no loss.
SPAN = 8


class Bursts(NamedTuple):
    """The last row of each, and `places` as in a `Series`."""

    ends: np.ndarray
    places: np.ndarray


def find_bursts(times: np.ndarray) -> Bursts | None:
    """None if the stamps do not come in bursts.

    A burst's last sample is fresh, but for jitter. Where those become later and stay so, packets
    were lost.
    """
    steps, mean = np.diff(times), (times[-1] - times[0]) / (len(times) - 1)
    apart = steps > CLOSE * mean
    if mean <= 0 or steps.min() < 0 or apart.mean() > 0.5 or apart.sum() <= SPAN:
        return None
    if not steps[~apart].any() and np.ptp(steps[apart]) < 0.01 * steps.max():
        return None  # Even stamps, written with too few digits.
    ends = np.flatnonzero(apart)  # The file may end within a burst, so that one is not judged.
    step = np.median((times[ends][SPAN:] - times[ends][:-SPAN]) / (ends[SPAN:] - ends[:-SPAN]))
    lateness, sizes = (times[ends] - times[0]) / step - ends, np.diff(ends)
    floor = sliding_window_view(np.pad(lateness, SPAN - 1, "edge"), SPAN).min(1)
    before, after = floor[: len(ends) - 1], floor[SPAN - 1 :]
    packet, jitter = np.median(sizes), np.median(np.abs(np.diff(lateness)))
    least, rise = max(packet / 2, 4 * jitter), after[1:] - before
    found = (np.diff(after) > least) & (rise > least)
    found[-2:] = False  # Too near the end to be told from jitter.
    whole = packet if (sizes == packet).mean() > 0.9 else 1
    lost = np.zeros(len(times), np.int64)
    lost[ends[:-1][found] + 1] = np.round(rise[found] / whole) * whole
    return Bursts(ends, np.arange(len(times)) + lost.cumsum())
