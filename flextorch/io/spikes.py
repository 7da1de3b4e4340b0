"""Spike times as rates in bins."""

import math
from collections.abc import Sequence

import numpy as np

from flextorch.recording import merged

# Seconds in a bin, unless `bin` is given: the usual frame of intracortical decoders.
BIN = 0.05
# The share of a bin that must be observed for it to have a rate. It is under 1 because adjoining
# trials often leave a millisecond out.
MIN_OBSERVED = 0.95


def bin_edges(start: float, stop: float, width: float) -> range:
    """The multiples of `width` from the last one up to `start` to the first one from `stop` on."""
    return range(math.floor(round(start / width, 6)), math.ceil(round(stop / width, 6)) + 1)


def binned_rates(
    spikes: Sequence[np.ndarray], observed: Sequence[np.ndarray], edges: range, width: float
) -> np.ndarray:
    """(bins, units) in spikes a second. A bin holds its first edge, and not its last.

    Args:
        spikes: Each unit's times, in seconds and in any order.
        observed: Each unit's (intervals, 2) in seconds. Outside them its rate is NaN, and not 0.
            Without any, it was observed throughout.
        edges: In multiples of `width` seconds.
    """
    count, times = len(edges) - 1, np.arange(len(edges)) * width
    rates = np.empty((len(spikes), count), np.float32)
    origin, missing = edges.start * width, {}
    for rate, own, intervals in zip(rates, spikes, observed, strict=True):
        # Rounded, so that a spike on an edge falls on the same side as it does on paper.
        bins = np.floor(np.round((own - origin) / width, 6))
        rate[:] = (
            np.bincount(bins[(bins >= 0) & (bins < count)].astype(int), minlength=count) / width
        )
        if len(intervals):
            if (key := intervals.tobytes()) not in missing:
                missing[key] = _seconds_observed(intervals - origin, times) < MIN_OBSERVED * width
            rate[missing[key]] = np.nan
    return np.ascontiguousarray(rates.T)


def _seconds_observed(intervals: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(bins,): the overlap of each bin with the intervals, as steps in their running total."""
    if not len(spans := np.array(merged(intervals.tolist(), edges[-1]))):
        return np.zeros(len(edges) - 1)
    so_far = np.r_[0, np.cumsum(spans[:, 1] - spans[:, 0]).repeat(2)[:-1]]
    return np.diff(np.interp(edges, spans.ravel(), so_far))
