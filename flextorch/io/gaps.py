"""Counting missing samples, and finding the moments at which a glove dropped out."""

from collections.abc import Sequence

import numpy as np

from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.errors import InputError, warn
from flextorch.io.checks import listing
from flextorch.io.contents import CHUNK
from flextorch.numerics.alignment import true_samples
from flextorch.recording import rows_within

# Seconds for which a channel may be missing. Its last value is held meanwhile.
MAX_GAP = 5.0
# Seconds without any channel that make a bad span: longer than a window of features.
MIN_DROPOUT = 0.2
# Raw glove counts lie at least this far from zero; normalised values and labels do not.
RAW_LEVEL = 10.0


def check_signal(
    data: np.ndarray,
    sfreq: float,
    names: list[str],
    source: str,
    marked: Sequence[tuple[float, float]] = (),
    onsets: Sequence[float] = (),
    intermittent: bool = False,
) -> list[tuple[float, float]]:
    """Count the gaps of (time, channels, ...) in a warning, and give those that are bad spans.

    Those are a long gap of most channels, and a gap of all that lasts or that lies between trials.
    A long gap of a few channels is refused, unless they are `intermittent`.

    Args:
        marked: Spans in which gaps do not count.
        onsets: Of the events, in seconds. A gap that ends at one lies between trials.
    """
    step = max(1, CHUNK // data[0].size)
    holed = np.zeros(len(names), bool)
    for start in range(0, len(data), step):
        finite = np.isfinite(data[start : start + step])
        if not finite.all():
            holed |= ~finite.reshape(*finite.shape[:2], -1).all((0, 2))
    absent, empty, holes = np.zeros(len(data), np.int32), [], {}
    for channel in np.flatnonzero(holed).tolist():
        missing = ~np.isfinite(data[:, channel]).reshape(len(data), -1)
        if missing.all():
            empty.append(names[channel])
        else:
            absent += missing.all(1)
            holes[names[channel]] = np.packbits(missing[:, ~missing.all(0)].any(1))
    if not (living := len(names) - len(empty)):
        raise InputError(f"{source}: every sample is NaN or infinite. Export it again.")

    unmarked = np.ones(len(data), bool)
    for span in marked:
        unmarked[rows_within(*span, sfreq)] = False
    most = (absent == living if intermittent else absent > THRESHOLDS.outage * living) & unmarked
    outages = [
        (start, stop) for start, stop in spans_of(most, sfreq) if stop - start > MAX_GAP + 1e-9
    ]
    for first, last in outages:
        unmarked[rows_within(first, last, sfreq)] = False
        warn(
            f"{source}: most channels are missing (NaN) from {first:.1f} to {last:.1f} s. That gap "
            "is a bad span: neither trained on nor scored."
        )
    anywhere = np.zeros(len(data), bool)
    for name, packed in holes.items():
        missing = np.unpackbits(packed, count=len(data)).view(bool) & unmarked
        if not intermittent:
            _refuse_long_gap(missing, sfreq, f"{source}: {name}")
        anywhere |= missing
    if empty:
        warn(f"{source}: every sample of {listing(empty)} is NaN.")
    if anywhere.any():
        warn(
            f"{source}: {anywhere.sum()} samples are NaN or infinite, in "
            f"{len(_runs(anywhere)[0])} gap(s). They are masked: each channel holds its last value."
        )
    shortest, trials = max(2 / sfreq, MIN_DROPOUT) - 1e-9, np.array(onsets)
    return outages + [
        (start, stop)
        for start, stop in spans_of(absent == living, sfreq)
        if stop - start > shortest or (np.abs(trials - stop) < 1 / sfreq).any()
    ]


def _refuse_long_gap(missing: np.ndarray, sfreq: float, channel: str) -> None:
    starts, stops = _runs(missing)
    if len(starts) and (seconds := (stops - starts).max() / sfreq) > MAX_GAP:
        raise InputError(
            f"{channel} is NaN or infinite for {seconds:.1f} s from "
            f"{starts[(stops - starts).argmax()] / sfreq:.1f} s, and a gap may last "
            f"{MAX_GAP:g} s. Leave the channel out with exclude=[...], or split the recording."
        )


def spans_of(mask: np.ndarray, sfreq: float) -> list[tuple[float, float]]:
    """(start, stop) in seconds, of each run of true rows."""
    starts, stops = _runs(mask)
    return list(zip((starts / sfreq).tolist(), (stops / sfreq).tolist(), strict=True))


def mask_targets(targets: np.ndarray, sfreq: float, source: str) -> np.ndarray:
    """The targets with NaN for each glove dropout. Dropouts and gaps are counted in a warning."""
    rows, step = true_samples(targets, sfreq)
    unknown = ~np.isfinite(targets[rows]).all(1)
    skipped = np.round(np.diff(rows) / step) - 1
    if gaps := len(_runs(unknown)[0]) + np.count_nonzero(skipped > 0):
        seconds = (unknown.sum() + skipped.clip(0).sum()) * step / sfreq
        warn(f"{source}: the targets are NaN in {gaps} gap(s), {seconds:.3g} s in all: masked.")
    if dropouts := _dropouts(targets, sfreq):
        targets = targets.copy()
        for span in dropouts:
            targets[span] = np.nan
        seconds = sum(span.stop - span.start for span in dropouts) / sfreq
        warn(f"{source}: {len(dropouts)} glove dropout(s) to zero, {seconds:.3g} s in all: masked.")
    return targets


def _dropouts(targets: np.ndarray, sfreq: float) -> list[slice]:
    """Runs of all-zero rows that raw counts jump to, rather than move to.

    Only the second next to a run decides, which is less than the gap between a training span and
    a test span. So neither span's targets can change the other's.
    """
    rows = np.flatnonzero(np.isfinite(targets).any(1))
    zero = ~np.nan_to_num(targets[rows]).any(1)
    found = []
    for start, stop in zip(*_runs(zero), strict=True):
        span = slice(int(rows[start]), int(rows[stop - 1]) + 1)
        reach = max(2, round(sfreq))
        near = targets[max(0, span.start - reach) : span.start][::-1].astype(float)
        near = near if start else targets[span.stop : span.stop + reach].astype(float)
        near = near[np.isfinite(near).all(1) & near.any(1)]
        if not len(near) or np.abs(near).min() < RAW_LEVEL:
            continue
        stride = np.abs(np.diff(near, axis=0)).max(0, initial=0)
        # A level that is constant, and then zero for long, is a cue.
        cue = not stride.any() and span.stop - span.start > sfreq and targets.shape[1] == 1
        if (np.abs(near[0]) > 2 * stride).mean() >= 0.5 and not cue:
            found.append(span)
    return found


def _runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]
