"""Putting a file's markers, triggers and bad spans on the signal's timeline."""

import numpy as np

from flextorch.errors import warn
from flextorch.io.contents import Contents
from flextorch.io.roles import Roles
from flextorch.io.timing import Clock, clock_of
from flextorch.numerics.pieces import Rows, pieces
from flextorch.recording import Events, merged


def events_of(roles: Roles, clock: Clock, duration: float, shared_clock: bool) -> Events | None:
    """The file's markers, and each step of a trigger channel to a code other than 0.

    Args:
        shared_clock: Whether the markers' stamps jump back wherever the signal's do. A marker whose
            stamp the clock passed twice cannot be placed, and is left out.
    """
    contents = roles.contents
    stamps = np.array([time for time, _ in contents.events], float)
    kept = np.arange(len(stamps))
    for stamp, size in clock.back_jumps if shared_clock else ():
        ambiguous = (stamps >= stamp - size) & (stamps <= stamp)
        if ambiguous.any():
            warn(
                f"{contents.source}: {ambiguous.sum()} event(s) have stamps that the clock passed "
                "twice, and are left out."
            )
        kept = kept[~ambiguous]
        stamps = np.where(stamps > stamp, stamps + size, stamps)[~ambiguous]
    labels = [contents.events[i][1] for i in kept.tolist()]
    marks = zip(clock.elapsed(stamps).tolist(), labels, contents.event_durations[kept], strict=True)
    # Of an event that the file has twice, the longer one stays.
    each = sorted([*marks, *_triggers(roles, clock)], key=lambda event: event[2])
    found = {(time, label): seconds for time, label, seconds in each}
    slack = 0.5 / clock.sfreq
    inside = sorted(event for event in found if -slack <= event[0] <= duration + slack)
    if outside := len(found) - len(inside):
        warn(f"{contents.source}: {outside} event(s) lie outside the recording, and are left out.")
    if not inside:
        return None
    onsets, labels = [max(0, time) for time, _ in inside], [label for _, label in inside]
    return Events(np.array(onsets), labels, np.array([found[event] for event in inside]))


def marked_spans(contents: Contents, clock: Clock, duration: float) -> list[tuple[float, float]]:
    """The spans that a file marks as bad, in seconds from its first row. It warns of them."""
    edges = clock.elapsed(np.array(contents.bad_spans, float).reshape(-1, 2))
    # Files round these times to float32 or a few decimals, so snap them back to their samples.
    samples = np.round(edges * clock.sfreq) / clock.sfreq
    edges = np.where(np.isclose(edges, samples, rtol=2e-7, atol=1e-6), samples, edges)
    if spans := list(merged(edges.tolist(), duration)):
        warn(
            f"{contents.source} marks {len(spans)} span(s) as bad, "
            f"{sum(stop - start for start, stop in spans):.4g} s in all: masked, and neither "
            "trained on nor scored."
        )
    return spans


def _triggers(roles: Roles, clock: Clock) -> list[tuple[float, str, float]]:
    """(seconds, label, seconds held) of each step in a trigger channel. Codes are whole numbers."""
    signal, source = roles.signal, roles.contents.source
    if signal.at_native_rate and signal.sfreq != clock.sfreq:
        clock = clock_of(signal, None, "sfreq", source)
    found: list[tuple[float, str, float]] = []
    for stream in roles.contents.streams:
        triggers = [c for c in stream.channels if c.kind == "trigger" and c not in roles.inputs]
        if (
            not triggers
            or stream.length != signal.length
            or (stream.feature_names and stream is signal)
        ):
            continue
        for channel in triggers:
            steps, codes = _steps(stream.in_pieces([channel], source))
            rows, held = (own[codes != 0] for own in (steps, np.diff([*steps, stream.length])))
            labels = [channel.label(code) for code in codes[codes != 0].tolist()]
            times = (clock.places(rows) / clock.sfreq).tolist()
            found += zip(times, labels, (held / clock.sfreq).tolist(), strict=True)
    return found


def _steps(trigger: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The rows at which (rows, 1) changes, and its new codes. None if it holds no codes."""
    rows, codes = [np.zeros(0, int)], [np.zeros(0)]
    for start, piece in pieces(trigger, overlap=1, label="reading the triggers"):
        values = np.nan_to_num(piece[:, 0], posinf=0, neginf=0)
        if values.ndim > 1 or np.abs(values - values.round()).max() > 0.01:
            return rows[0], codes[0]
        steps = np.flatnonzero(np.diff(values.round())) + 1
        rows.append(start + steps)
        codes.append(values[steps].round())
    return np.concatenate(rows), np.concatenate(codes)
