"""A recording's timeline in words, as `flextorch info` shows it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flextorch.io.checks import listing
from flextorch.io.gaps import spans_of
from flextorch.io.roles import Roles
from flextorch.numerics.alignment import true_samples
from flextorch.numerics.pieces import pieces, rows_where
from flextorch.recording import Recording

SPAN_NOTE = "masked: neither trained on nor scored"


class Entry(NamedTuple):
    """A stream, or something that interrupts one. Times are seconds from the input's start."""

    what: str
    start: float
    stop: float
    note: str


def timeline(recording: Recording, roles: Roles) -> list[tuple[str, ...]]:
    """(what, from, to, note): the streams, and then what interrupts them, in order of time."""
    entries = [
        *_streams(recording, roles),
        *sorted(_interruptions(recording), key=lambda item: item.start),
    ]
    return [(what, f"{start:z.3f}", f"{stop:z.3f}", note) for what, start, stop, note in entries]


def _streams(recording: Recording, roles: Roles) -> Iterator[Entry]:
    signal = roles.signal
    yield Entry("input", 0, recording.duration, f"{recording.sfreq:g} Hz")
    if recording.targets is not None:
        start, rate = recording.target_start, recording.target_sfreq
        yield Entry("targets", start, start + len(recording.targets) / rate, f"{rate:g} Hz")
    used = {*roles.inputs, *(channel for _, channel in roles.targets)}
    rates: dict[float, list[str]] = {}
    for channel in signal.channels:
        if channel not in used and (own := channel.sfreq or signal.sfreq):
            rates.setdefault(own, []).append(channel.name)
    for own, names in rates.items():
        if own != recording.sfreq:
            yield Entry(listing(names, 3), 0, recording.duration, f"{own:g} Hz, unused")
    origin = 0 if signal.times is None else signal.times[0]
    for stream in roles.contents.streams:
        if stream is signal or not used.isdisjoint(stream.channels):
            continue
        note = f"{stream.sfreq:g} Hz, unused" if stream.sfreq else "no stated rate, unused"
        if (
            stream.times is not None
            and len(stream.times)
            and stream.time_unit == signal.time_unit == 1
        ):
            last = stream.times[-1] + (1 / stream.sfreq if stream.sfreq else 0)
            yield Entry(stream.name, stream.times[0] - origin, last - origin, note)
        elif stream.sfreq:
            yield Entry(stream.name, 0, stream.length / stream.sfreq, note)


def _interruptions(recording: Recording) -> Iterator[Entry]:
    for span in spans_of(_missing_rows(recording), recording.sfreq):
        yield Entry("gap in the input", *span, "the last value is held")
    if recording.targets is not None:
        start, rate = recording.target_start, recording.target_sfreq
        rows, step = true_samples(recording.targets, rate)
        fresh = np.zeros(len(recording.targets), bool)
        fresh[rows] = rows_where(recording.targets, lambda piece: np.isfinite(piece).all(1))[rows]
        known = np.zeros(len(fresh) + round(step), bool)
        for offset in range(round(step)):
            known[offset : offset + len(fresh)] |= fresh
        lead = rows.start if isinstance(rows, slice) else rows[0]
        known[:lead] |= lead < step
        for first, last in spans_of(~known[: len(recording.targets)], rate):
            yield Entry("gap in the targets", start + first, start + last, "masked")
    for time in recording.breaks:
        yield Entry("break", time, time, "training cuts the recording here")
    for span in recording.bad_spans:
        yield Entry("bad span", *span, SPAN_NOTE)


def _missing_rows(recording: Recording) -> np.ndarray:
    """Those that lack a value in a column which has any."""
    lacking, empty = np.zeros(len(recording.data), np.uint8), np.True_
    counts = []
    for start, piece in pieces(recording.data, label="listing the gaps"):
        missing = ~np.isfinite(piece).reshape(len(piece), -1)
        absent = missing.all(0)
        empty = empty & absent
        counts.append((slice(start, start + len(piece)), absent.sum()))
        lacking[counts[-1][0]] = missing.any() and missing[:, ~absent].any(1)
    for rows, absent in counts:
        lacking[rows] |= absent > empty.sum()
    return lacking.view(bool)
