"""A recording's timeline in words, as `flextorch info` shows it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flextorch.io.checks import listing
from flextorch.io.gaps import spans_of
from flextorch.io.roles import Roles
from flextorch.numerics.alignment import true_samples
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
    data = recording.data.reshape(len(recording.data), -1)
    missing = ~np.isfinite(data)
    for span in spans_of(missing[:, ~missing.all(0)].any(1), recording.sfreq):
        yield Entry("gap in the input", *span, "the last value is held")
    if recording.targets is not None:
        start, rate = recording.target_start, recording.target_sfreq
        rows, step = true_samples(recording.targets, rate)
        known = np.zeros(len(recording.targets) + round(step), bool)
        for offset in range(round(step)):
            known[rows[np.isfinite(recording.targets[rows]).all(1)] + offset] = True
        known[: rows[0]] |= rows[0] < step
        for first, last in spans_of(~known[: len(recording.targets)], rate):
            yield Entry("gap in the targets", start + first, start + last, "masked")
    for time in recording.breaks:
        yield Entry("break", time, time, "training cuts the recording here")
    for span in recording.bad_spans:
        yield Entry("bad span", *span, SPAN_NOTE)
