"""The criteria applied to whole recordings: channels that are bad throughout, and outages."""

import hashlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch

from flextorch.cleaning.criteria import find_bad_by_flat, find_frozen_features, robust_z_scores
from flextorch.cleaning.gaps import HoldGaps
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.numerics.pieces import Rows, rows_in_a_piece
from flextorch.numerics.pieces import pieces as in_pieces
from flextorch.numerics.statistics import median, quantiles
from flextorch.recording import merged

# A long recording is judged on this many evenly spaced blocks of this many rows.
MAX_BLOCKS, BLOCK = 200, 1000
CHANNELS_AT_ONCE = 16
# The quantile that stands for the largest values, without resting on a single one.
EXTREME = 0.9995
# With fewer channels, their median is no standard to hold one of them against.
MIN_CHANNELS_TO_COMPARE = 5
# Features are counts if less than this share of their values are distinct.
DISTINCT = 0.1
# An outage is looked for in half windows of at least this many rows, and fills this many in a row.
# So one of a second is found, and the padding at the end of an EDF file is not.
FEWEST_ROWS, OUTAGE_STEPS = 5, 3
# Counts are frozen once so long a silence of all channels is less likely than this.
CHANCE = 1e-9


def find_bad_channels(pieces: Sequence[np.ndarray], outliers: bool) -> dict[int, str]:
    """The bad channels of (time, channels, ...) arrays, each with its reason.

    Flat and duplicated channels are always bad. With `outliers`, so are those whose amplitude or
    whose spikes stand far out from the other channels', by a robust z-score as in PREP, but of
    the logarithm.
    """
    bad: dict[int, str] = {}
    seen: set[bytes] = set()
    spreads: dict[int, tuple[float, float]] = {}
    for channel, values in enumerate(_by_channel(pieces)):
        if not (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
            bad[channel] = "flat"
        elif (content := hashlib.sha256(values.data).digest()) in seen:
            bad[channel] = "duplicate"
        else:
            seen.add(content)
            spreads |= {channel: _spread(values)} if outliers else {}
    if len(rest := list(spreads)) >= MIN_CHANNELS_TO_COMPARE:
        amplitude, peak = np.log(list(spreads.values())).T
        for reason, values in (
            ("spiky", peak - amplitude),
            ("noisy", amplitude),
            ("weak", -amplitude),
        ):
            bad.update({rest[i]: reason for i in np.flatnonzero(_stands_out(values))})
    return dict(sorted(bad.items()))


def find_spiky_features(pieces: Sequence[np.ndarray]) -> dict[int, str]:
    """The channels of (frames, channels, kinds) whose rarest values lie far beyond all others'.

    A movement may well make one channel stand out. So its extreme is held against its own usual
    top, and that ratio against the median channel's. Counts and flat columns are not judged.
    """
    sample = _sample(pieces)
    if sample.ndim < 3 or sample.shape[1] < MIN_CHANNELS_TO_COMPARE:
        return {}
    frames = HoldGaps(axis=-3).run(torch.from_numpy(sample))
    if are_counts(frames):
        return {}
    top, extreme = quantiles((frames - quantiles(frames, 0.5)).abs(), THRESHOLDS.quantile, EXTREME)
    peaks = (extreme / top).nan_to_num(1.0, 1.0)
    spiky = (peaks > THRESHOLDS.spike * median(peaks, 0)).any(1)
    return dict.fromkeys(spiky.nonzero()[:, 0].tolist(), "spiky")


def find_outages(
    data: Rows, sfreq: float, features: bool, keep: list[int] | slice = slice(None)
) -> list[tuple[float, float]]:
    """(start, stop) in seconds, of the spans in which most channels are missing, flat or railed.

    `data` is (time, channels, ...). Only the channels to `keep` count, and of those only the ones
    that ever vary, if there are any. A span reaches half a window past what is certain, so that it
    holds all of the outage.
    """
    stride = 1 if features else stride_for(sfreq)
    length = max(FEWEST_ROWS, round(THRESHOLDS.window / 2 * sfreq / stride))
    counts, shortest = False, OUTAGE_STEPS
    if features:
        sample = torch.from_numpy(np.array(data[:: 1 + len(data) // BLOCK])[:, keep])
        counts = are_counts(HoldGaps(axis=-3).run(sample.reshape(*sample.shape[:2], -1)))
    if counts:
        each = [
            ((x[1:] == x[:-1]).sum(0), len(x) - 1) for x in _without_gaps(data, keep, 1, length)
        ]
        repeats, steps = (sum(own) for own in zip(*each, strict=True))
        silence = float(torch.as_tensor(repeats / max(1, steps)).log().sum())
        shortest = max(shortest, math.ceil(math.log(CHANCE) / min(silence, -1e-9) / length))
    if -(-len(data) // stride) < shortest * length:
        return []
    found = []
    for rows in _without_gaps(data, keep, stride, length):
        some = rows[: len(rows) // length * length].unflatten(0, (-1, length))
        found.append(
            find_frozen_features(some, counts) if features else find_bad_by_flat(some[..., 0])
        )
    flat = torch.cat(found)
    living = ~flat.all(0)
    down = (flat[:, living] if living.any() else flat).float().mean(1) > THRESHOLDS.outage
    edges = np.flatnonzero(np.diff(down.cpu().numpy(), prepend=False, append=False)).reshape(-1, 2)
    lasting = edges[edges[:, 1] - edges[:, 0] >= shortest]
    spans = (lasting + np.array([-1, 1])) * length * stride / sfreq
    return list(merged(spans.tolist(), len(data) / sfreq))


def _without_gaps(
    data: Rows, keep: list[int] | slice, stride: int, length: int
) -> Iterator[torch.Tensor]:
    """Every `stride`-th row as (rows, channels, kinds), in whole windows of that `length`."""
    gaps, latest, window = HoldGaps(axis=-3), None, stride * length
    channels = np.arange(data.shape[1])[keep]
    size = window * max(1, rows_in_a_piece(data) // window)
    for _, piece in in_pieces(data, size, label="looking for outages"):
        rows = torch.from_numpy(piece[::stride].take(channels, 1))
        rows, latest = gaps(rows.reshape(*rows.shape[:2], -1), latest)
        yield rows


def stride_for(sfreq: float) -> int:
    """A channel's health shows as well in 250 samples a second as in all of them."""
    return max(1, round(sfreq / 250))


def are_counts(frames: torch.Tensor) -> bool:
    """Whether (frames, channels, kinds) are discrete, as spike counts are: values often recur."""
    sample = frames[:: 1 + len(frames) // BLOCK].flatten(1).cpu().sort(0).values
    distinct = 1 + (sample[1:] != sample[:-1]).sum(0)
    living = distinct[distinct > 1]
    return bool(len(living) and living.median() < DISTINCT * len(sample))


def _sample(pieces: Sequence[np.ndarray]) -> np.ndarray:
    blocks = [piece[i : i + BLOCK] for piece in pieces for i in range(0, len(piece), BLOCK)]
    return np.concatenate(blocks[:: -(-len(blocks) // MAX_BLOCKS)])


def _by_channel(pieces: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Each channel's `_sample`, with NaN for what is not finite."""
    for first in range(0, pieces[0].shape[1], CHANNELS_AT_ONCE):
        sample = _sample([piece[:, first : first + CHANNELS_AT_ONCE] for piece in pieces])
        turned = torch.from_numpy(sample).transpose(0, 1).contiguous()
        yield from turned.nan_to_num_(torch.nan, torch.nan, torch.nan).numpy()


def _spread(values: np.ndarray) -> tuple[float, float]:
    """The usual and the extreme distance from the median."""
    values = values[np.isfinite(values)]
    distance = np.abs(values - _quantile(values, 0.5))
    distance = distance[distance > 0]
    return _quantile(distance, 0.5), _quantile(distance, EXTREME)


def _quantile(values: np.ndarray, level: float) -> float:
    """As `np.quantile`, whose partition at two places cannot use vector instructions."""
    below, share = divmod(level * (len(values) - 1), 1)
    upper = np.partition(values, int(below))[int(below) :]
    return float(upper[0] + share * (upper[1:].min() - upper[0]) if share else upper[0])


def _stands_out(log_values: np.ndarray) -> np.ndarray:
    far = log_values - np.median(log_values) > math.log(THRESHOLDS.ratio)
    return far & (robust_z_scores(torch.from_numpy(log_values)) > THRESHOLDS.deviation).numpy()
