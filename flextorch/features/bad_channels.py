"""Finding channels that carry no brain signal. No rule depends on the signal's unit."""

from collections.abc import Sequence

import numpy as np

BLOCK = 1000
MAX_BLOCKS = 200
# A channel is an outlier when it is both this many robust deviations and this many times
# away from the typical channel.
DEVIATIONS = 5.0
RATIO = 4.0
MIN_CHANNELS_TO_COMPARE = 5


def find_bad_channels(pieces: Sequence[np.ndarray], outliers: bool) -> dict[int, str]:
    """The bad channels of (time, channels, ...) arrays, each with its reason.

    Flat and duplicated channels are always bad. With `outliers`, so are those whose amplitude or
    whose spikes stand far out from the other channels'.
    """
    sample = _sample(pieces)
    sample = np.where(np.isfinite(sample), sample, np.float32(np.nan))
    bad: dict[int, str] = {}
    seen: set[bytes] = set()
    for channel in range(sample.shape[1]):
        values = sample[:, channel]
        if not (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
            bad[channel] = "flat"
        elif (content := values.tobytes()) in seen:
            bad[channel] = "duplicate"
        else:
            seen.add(content)

    rest = [channel for channel in range(sample.shape[1]) if channel not in bad]
    if outliers and len(rest) >= MIN_CHANNELS_TO_COMPARE:
        amplitude, peak = np.log([_spread(sample[:, channel]) for channel in rest]).T
        for reason, found in (
            ("spiky", _stands_out(peak - amplitude)),
            ("noisy", _stands_out(amplitude)),
            ("weak", _stands_out(-amplitude)),
        ):
            bad.update({rest[i]: reason for i in np.flatnonzero(found)})
    return dict(sorted(bad.items()))


def _sample(pieces: Sequence[np.ndarray]) -> np.ndarray:
    blocks = [piece[i : i + BLOCK] for piece in pieces for i in range(0, len(piece), BLOCK)]
    return np.concatenate(blocks[:: -(-len(blocks) // MAX_BLOCKS)])


def _spread(values: np.ndarray) -> tuple[float, float]:
    """The usual and the extreme distance from the median."""
    values = values[np.isfinite(values)]
    distance = np.abs(values - np.median(values))
    usual, extreme = np.quantile(distance[distance > 0], [0.5, 0.9995])
    return float(usual), float(extreme)


def _stands_out(log_values: np.ndarray) -> np.ndarray:
    excess = log_values - np.median(log_values)
    return excess > max(DEVIATIONS * 1.4826 * np.median(np.abs(excess)), np.log(RATIO))
