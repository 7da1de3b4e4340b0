"""Putting a file's markers, triggers and bad spans on the signal's timeline."""

import numpy as np

from flextorch.errors import warn
from flextorch.io.contents import Contents
from flextorch.io.roles import Roles
from flextorch.io.timing import Clock, clock_of
from flextorch.recording import Events, merged


def events_of(roles: Roles, clock: Clock, duration: float, shared: bool) -> Events | None:
    """The file's markers, and each step of a trigger channel to a code other than 0.

    Args:
        shared: Whether a jump back in the signal's stamps is in the other streams' too.
    """
    contents = roles.contents
    stamps = np.array([time for time, _ in contents.events], float)
    labels = [label for _, label in contents.events]
    for stamp, size in clock.setbacks if shared else ():
        twice = (stamps >= stamp - size) & (stamps <= stamp)
        if twice.any():
            warn(
                f"{contents.source}: {twice.sum()} event(s) have stamps that the clock passed "
                "twice, and are left out."
            )
        labels = [label for label, doubt in zip(labels, twice, strict=True) if not doubt]
        stamps = np.where(stamps > stamp, stamps + size, stamps)[~twice]
    found = {*zip(clock.elapsed(stamps).tolist(), labels, strict=True), *_triggers(roles, clock)}
    slack = 0.5 / clock.sfreq
    inside = sorted(event for event in found if -slack <= event[0] <= duration + slack)
    if outside := len(found) - len(inside):
        warn(f"{contents.source}: {outside} event(s) lie outside the recording, and are left out.")
    if not inside:
        return None
    return Events(np.array([max(0, time) for time, _ in inside]), [label for _, label in inside])


def marked_spans(contents: Contents, clock: Clock, duration: float) -> list[tuple[float, float]]:
    """The spans that a file marks as bad, counted in a warning."""
    edges = clock.elapsed(np.array(contents.bad_spans, float).reshape(-1, 2))
    # Files keep these times in float32 or in a few decimals.
    samples = np.round(edges * clock.sfreq) / clock.sfreq
    edges = np.where(np.isclose(edges, samples, rtol=2e-7, atol=1e-6), samples, edges)
    if spans := list(merged(edges.tolist(), duration)):
        warn(
            f"{contents.source} marks {len(spans)} span(s) as bad, "
            f"{sum(stop - start for start, stop in spans):.4g} s in all: masked, and neither "
            "trained on nor scored."
        )
    return spans


def _triggers(roles: Roles, clock: Clock) -> list[tuple[float, str]]:
    signal, source = roles.signal, roles.contents.source
    if signal.slower and signal.sfreq != clock.sfreq:
        clock = clock_of(signal, None, "sfreq", source)
    found: list[tuple[float, str]] = []
    for stream in roles.contents.streams:
        triggers = [c for c in stream.channels if c.kind == "trigger" and c not in roles.inputs]
        if not triggers or stream.length != signal.length or (stream.kinds and stream is signal):
            continue
        for channel, codes in zip(triggers, stream.load(triggers, source).T, strict=True):
            codes = np.nan_to_num(codes, posinf=0, neginf=0)
            if codes.ndim > 1 or np.abs(codes - codes.round()).max() > 0.01:
                continue
            codes = codes.round()
            rows = np.flatnonzero((codes[1:] != codes[:-1]) & (codes[1:] != 0)) + 1
            times = (rows if clock.rows is None else clock.rows[rows]) / clock.sfreq
            labels = [channel.label(code) for code in codes[rows].tolist()]
            found += zip(times.tolist(), labels, strict=True)
    return found
