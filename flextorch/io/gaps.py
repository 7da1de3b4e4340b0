"""Counting missing samples, and finding the moments at which a glove dropped out."""

import math
from collections.abc import Sequence

import numpy as np

from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.errors import InputError, warn
from flextorch.io.checks import listing
from flextorch.numerics.alignment import true_samples
from flextorch.numerics.pieces import Rows, masked, pieces, rows_where
from flextorch.recording import rows_within

# Seconds for which a channel may be missing. Its last value is held meanwhile, so a longer limit
# would pass off more of a flat line as signal.
MAX_GAP = 5.0
# Seconds without any channel that make a bad span. It is longer than a window of features, so some
# frame would have no real sample at all.
MIN_DROPOUT = 0.2
# In the glove's own units. Raw counts lie at least this far from zero, so a row of zeros among them
# is a dropout. Among normalised values or labels, it is data.
RAW_LEVEL = 10.0


def check_signal(
    data: Rows,
    sfreq: float,
    names: list[str],
    source: str,
    marked: Sequence[tuple[float, float]] = (),
    onsets: Sequence[float] = (),
    intermittent: bool = False,
) -> list[tuple[float, float]]:
    """Warn of the NaN in (time, channels, ...), and return the gaps that are bad spans.

    A gap is a bad span if most channels are missing for over `MAX_GAP`, or if all are missing for
    `MIN_DROPOUT` or between trials.

    Args:
        marked: Spans that are already bad, in which gaps do not count.
        onsets: Of the events, in seconds. A gap that ends at one lies between trials.
        intermittent: As in a `Series`.

    Raises:
        InputError: A few channels are missing for over `MAX_GAP`, and are not `intermittent`.
    """
    if not (found := _missing_by_channel(data)):
        return []
    n_missing, empty, packed_gaps = np.zeros(len(data), np.int32), [], {}
    for channel, parts in sorted(found.items()):
        missing = np.zeros((len(data), math.prod(data.shape[2:])), bool)
        for rows, packed in parts:
            missing[rows] = np.unpackbits(packed, 0, rows.stop - rows.start)
        if missing.all():
            empty.append(names[channel])
        else:
            n_missing += missing.all(1)
            packed_gaps[names[channel]] = np.packbits(missing[:, ~missing.all(0)].any(1))
    if not (n_present := len(names) - len(empty)):
        raise InputError(f"{source}: every sample is NaN or infinite. Export it again.")

    unmarked = np.ones(len(data), bool)
    for span in marked:
        unmarked[rows_within(*span, sfreq)] = False
    outage = (
        n_missing == n_present if intermittent else n_missing > THRESHOLDS.outage * n_present
    ) & unmarked
    outages = [
        (start, stop) for start, stop in spans_of(outage, sfreq) if stop - start > MAX_GAP + 1e-9
    ]
    for first, last in outages:
        unmarked[rows_within(first, last, sfreq)] = False
        warn(
            f"{source}: most channels are missing (NaN) from {first:.1f} to {last:.1f} s. That gap "
            "is a bad span: neither trained on nor scored."
        )
    any_missing = np.zeros(len(data), bool)
    for name, packed in packed_gaps.items():
        missing = np.unpackbits(packed, count=len(data)).view(bool) & unmarked
        if not intermittent:
            _refuse_long_gap(missing, sfreq, f"{source}: {name}")
        any_missing |= missing
    if empty:
        warn(f"{source}: every sample of {listing(empty)} is NaN.")
    if any_missing.any():
        warn(
            f"{source}: {any_missing.sum()} samples are NaN or infinite, in "
            f"{len(_runs(any_missing)[0])} gap(s). They are masked: each channel holds its last "
            "value."
        )
    shortest, trials = max(2 / sfreq, MIN_DROPOUT) - 1e-9, np.array(onsets)
    return outages + [
        (start, stop)
        for start, stop in spans_of(n_missing == n_present, sfreq)
        if stop - start > shortest or (np.abs(trials - stop) < 1 / sfreq).any()
    ]


def _missing_by_channel(data: Rows) -> dict[int, list[tuple[slice, np.ndarray]]]:
    """For each channel that lacks values: the pieces in which it does, each with a packed mask."""
    found: dict[int, list[tuple[slice, np.ndarray]]] = {}
    for start, piece in pieces(data, label="looking for gaps"):
        if not (finite := np.isfinite(piece)).all():
            missing = ~finite.reshape(*finite.shape[:2], -1)
            for channel in np.flatnonzero(missing.any((0, 2))).tolist():
                packed = np.packbits(missing[:, channel], 0)
                found.setdefault(channel, []).append((slice(start, start + len(piece)), packed))
    return found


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


def mask_targets(targets: Rows, sfreq: float, source: str) -> Rows:
    """The targets with NaN for each glove dropout. Dropouts and gaps are counted in a warning."""
    rows, step = true_samples(targets, sfreq)
    unknown = rows_where(targets, lambda piece: ~np.isfinite(piece).all(1))[rows]
    skipped = np.zeros(0) if isinstance(rows, slice) else np.round(np.diff(rows) / step) - 1
    if gaps := len(_runs(unknown)[0]) + np.count_nonzero(skipped > 0):
        seconds = (unknown.sum() + skipped.clip(0).sum()) * step / sfreq
        warn(f"{source}: the targets are NaN in {gaps} gap(s), {seconds:.3g} s in all: masked.")
    if dropouts := _dropouts(targets, sfreq):
        seconds = sum(span.stop - span.start for span in dropouts) / sfreq
        warn(f"{source}: {len(dropouts)} glove dropout(s) to zero, {seconds:.3g} s in all: masked.")
    return masked(targets, dropouts)


def _dropouts(targets: Rows, sfreq: float) -> list[slice]:
    """The runs of all-zero rows in which a glove had lost its connection.

    Raw counts jump to zero in a dropout, whereas a finger would move there. So a run counts if at
    least half of the targets reach it in a step of over twice their largest recent one.

    Only the second next to a run is looked at, which is less than the gap between a training span
    and a test span. So neither span's targets can change the other's.
    """
    present = rows_where(targets, lambda piece: np.isfinite(piece).any(1))
    moving = present & rows_where(targets, lambda piece: np.nan_to_num(piece).any(1))
    # Zeros with only unknown rows between them are one run.
    (starts, stops), (begins, _) = _runs(present & ~moving), _runs(~moving)
    owners = np.searchsorted(begins, starts, "right") - 1
    found = []
    runs = np.unique(owners, return_index=True, return_counts=True)
    for owner, first, count in zip(*runs, strict=True):
        span = slice(int(starts[first]), int(stops[first + count - 1]))
        one_second = max(2, round(sfreq))
        near = np.asarray(targets[max(0, span.start - one_second) : span.start], float)[::-1]
        near = near if begins[owner] else np.asarray(targets[span.stop :][:one_second], float)
        near = near[np.isfinite(near).all(1) & near.any(1)]
        if not len(near) or np.abs(near).min() < RAW_LEVEL:
            continue
        largest_step = np.abs(np.diff(near, axis=0)).max(0, initial=0)
        # A level that is constant, and then zero for long, is a cue.
        cue = not largest_step.any() and span.stop - span.start > sfreq and targets.shape[1] == 1
        if (np.abs(near[0]) > 2 * largest_step).mean() >= 0.5 and not cue:
            found.append(span)
    return found


def _runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each run of true rows, and the row after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]
