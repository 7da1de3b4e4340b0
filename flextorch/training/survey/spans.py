"""Along the time of one session: outages of the input, and a glove that is frozen."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.errors import warn
from flextorch.numerics.pieces import Rows, joined
from flextorch.numerics.pieces import pieces as in_pieces
from flextorch.recording import Recording
from flextorch.training.survey.frozen import find_freezes

OUTAGE, FROZEN = "outage", "frozen glove"


class BadSpan(NamedTuple):
    """`start` and `stop` are in seconds from the session's first sample."""

    cause: str
    start: float
    stop: float


def outages_in(
    pieces: Sequence[Recording], starts: Sequence[float], fate: str
) -> Iterator[BadSpan]:
    """What is not yet a bad span is searched as one series, so that short pieces count too.

    Args:
        starts: Of the pieces, in their session.
        fate: A sentence on what becomes of such a span.
    """
    if not (stretches := _usable(pieces, starts)):
        return
    first, data = pieces[0], joined([stretch.data for _, stretch in stretches])
    if not _repeats_values(data):
        return
    from flextorch.cleaning.screening import find_outages

    parts = [(start, stretch.duration) for start, stretch in stretches]
    for span in find_outages(data, first.sfreq, first.signal is None):
        start, stop = _on_the_timeline(span, parts)
        warn(
            f"{first.source}: most channels are missing, flat or railed from {start:.1f} to "
            f"{stop:.1f} s. {fate}"
        )
        yield BadSpan(OUTAGE, start, stop)


def freezes_in(
    pieces: Sequence[Recording], starts: Sequence[float], fate: str
) -> Iterator[BadSpan]:
    arrays, parts, first = [], [], pieces[0]
    for start, stretch in _usable(pieces, starts):
        if stretch.targets is not None and stretch.target_sfreq == first.target_sfreq:
            # The row of NaN keeps the step from one stretch to the next from being a jump.
            arrays += [stretch.targets[:-1], np.full_like(stretch.targets[-1:], np.nan)]
            parts.append((start + stretch.target_start, len(stretch.targets) / first.target_sfreq))
    for freeze in find_freezes(joined(arrays), first.target_sfreq) if arrays else ():
        start, stop = _on_the_timeline((freeze.start, freeze.stop), parts)
        name = "every target" if freeze.target is None else first.target_names[freeze.target]
        warn(
            f"{first.source}: the glove is frozen from {start:.1f} to {stop:.1f} s: {name} keeps "
            f"exactly one value. {fate} If the hand was at rest, train with "
            "survey.frozen_glove=false."
        )
        yield BadSpan(FROZEN, start, stop)


def without(
    spans: Sequence[BadSpan], pieces: Sequence[Recording], starts: Sequence[float]
) -> list[Recording]:
    """The pieces of a session with these bad spans too."""
    if not spans:
        return list(pieces)
    return [
        replace(piece, bad_spans=[*piece.bad_spans, *((a - at, b - at) for _, a, b in spans)])
        for at, piece in zip(starts, pieces, strict=True)
    ]


def _repeats_values(data: Rows) -> bool:
    """Whether an outage is possible at all. If not, `info` is spared the import of torch.

    A flat or railed channel has two values at most, so it repeats one within any three rows.
    """
    for _, x in in_pieces(data, overlap=2, label="looking for outages"):
        again = (x[2:] == x[1:-1]) | (x[2:] == x[:-2]) | ~np.isfinite(x[2:])
        if again.size and again.reshape(len(again), -1).mean(1).max() > THRESHOLDS.outage / 2:
            return True
    return False


def _usable(pieces: Sequence[Recording], starts: Sequence[float]) -> list[tuple[float, Recording]]:
    """Each stretch between breaks and bad spans, and its start in the session."""
    return [
        (offset + start, piece.crop(start, stop))
        for offset, piece in zip(starts, pieces, strict=True)
        for start, stop in piece.usable()
    ]


def _on_the_timeline(
    span: tuple[float, float], parts: Sequence[tuple[float, float]]
) -> tuple[float, float]:
    """A span of the `parts` laid end to end, each of which is (its true start, its duration)."""
    starts, durations = np.array(parts).T
    joined = np.cumsum(durations) - durations
    own = np.searchsorted(joined, [span[0] + 1e-6, span[1] - 1e-6]) - 1
    start, stop = (np.array(span) + (starts - joined)[own]).tolist()
    return start, stop
