"""An NWB `Units` table as spike rates, and the behaviour that goes with it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_size
from flextorch.io.contents import Contents, Rank, Series, array_stream
from flextorch.io.gaps import spans_of
from flextorch.io.kinds import kind_of_name
from flextorch.io.spikes import bin_edges, binned_rates

NAME = "units"
# A stated rate is taken for a period if the series then lasts as long as the spikes, within this
# share. It can be loose, since a true rate would be off by a factor of 4 or more.
DURATION_TOLERANCE = 0.1
# Spikes that last this many times as long as all else in the file are not in seconds.
MOST_SPAN_RATIO = 100.0


def add_rates(found: Contents, table: Any, width: float) -> None:
    """Add the stream of rates. A row's time is the end of its bin, so that it holds no future."""
    spikes = [own[np.isfinite(own)] for own in _ragged_column(table, "spike_times")]
    observed = [own.reshape(-1, 2) for own in _ragged_column(table, "obs_intervals")]
    if not (fired := [own for own in spikes if len(own)]):
        raise InputError(f"{found.source}: its Units table holds no spike. Export it again.")
    first, last = min(own.min() for own in fired), max(own.max() for own in fired)
    for stream in found.streams:
        _correct_swapped_rate(stream, last - first, found.source)
    _check_unit(float(first), float(last), found)
    start, stop = _extent(first, last + width / 1000, observed, found.streams)
    check_size(found.source, "the spike rates", [math.ceil((stop - start) / width), len(spikes)])
    edges = bin_edges(start, stop, width)
    if len(edges) < 4:
        raise InputError(
            f"{found.source}: its spikes last {stop - start:.3g} s, which is too short for "
            f"bin={width:g}. The bin is in seconds."
        )
    # A unit that states no intervals has those of the others, so that their gaps stay gaps.
    shared = np.nan_to_num(np.concatenate(observed), nan=stop, posinf=stop)
    observed = [np.nan_to_num(o, nan=stop, posinf=stop) if len(o) else shared for o in observed]
    rates = binned_rates(spikes, observed, edges, width)

    names = [f"unit{number}" for number in table.id.data[:]]
    stream = array_stream(NAME, rates, names, rank=Rank.NATIVE, features=True, intermittent=True)
    stream.sfreq, stream.times = 1 / width, np.array(edges[1:]) * width
    begin = float(stream.times[0])
    found.streams.append(stream)
    found.events = [(begin if begin - width <= t < begin else t, n) for t, n in found.events]
    unobserved = spans_of(np.isnan(rates).all(1), stream.sfreq)
    found.bad_spans += [(begin + a, begin + b) for a, b in unobserved]


def choose_behaviour(streams: Sequence[Series]) -> None:
    """Mark as targets the series or container with a target's name, or else the only one."""
    groups = defaultdict(list)
    for stream in streams:
        if stream.channels[0].kind in ("target", "state"):
            groups[next(iter(stream.containers), stream.name)].append(stream)
    named = [
        name
        for name, own in groups.items()
        if kind_of_name(name) == "target" or any(s.channels[0].kind == "target" for s in own)
    ]
    measured = [name for name, own in groups.items() if not all(map(_is_mask, own))]
    chosen = named or measured
    slow_channels = all(len(groups[name]) == 1 for name in chosen)
    for name, own in groups.items():
        wanted = name in chosen and (len(chosen) == 1 or (bool(named) and slow_channels))
        for channel in (channel for stream in own for channel in stream.channels):
            channel.kind = "target" if wanted else "state"


def _is_mask(stream: Series) -> bool:
    return bool(stream.rows(slice(0, 1), [0]).dtype == bool) or "mask" in stream.name.lower()


def _ragged_column(table: Any, column: str) -> list[np.ndarray]:
    """Each unit's values, from one reading of the column and one of its index."""
    if column not in table.colnames:
        return [np.zeros(0)] * len(table)
    index = table[column]
    ends = np.asarray(index.data[:], np.int64)
    return np.split(np.asarray(index.target.data[:], float), ends)[:-1]


def _check_unit(first: float, last: float, found: Contents) -> None:
    """Refuse spike times that are in another unit, before hours of empty bins are counted."""
    ends = [s.times[[0, -1]] for s in found.streams if s.times is not None and len(s.times) > 1]
    times = np.concatenate([*ends, [time for time, _ in found.events]])
    if not ends or not 0 < MOST_SPAN_RATIO * (span := np.ptp(times)) < last - first:
        return
    ratio = (last - first) / span
    units = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
    named = (unit for unit, size in units.items() if 0.7 < ratio / size < 1.5)
    unit = next(named, f"samples at about {round(ratio, -2):.0f} Hz")
    raise InputError(
        f"{found.source}: its spike times run from {first:.6g} to {last:.6g}, but its behaviour "
        f"from {times.min():.6g} to {times.max():.6g} s. They seem to be in "
        f"{unit}, and NWB needs seconds. "
        "Convert them, and save the file again."
    )


def _extent(
    first: float, last: float, observed: Sequence[np.ndarray], streams: Sequence[Series]
) -> tuple[float, float]:
    """(start, stop) in seconds of the observed intervals, or else of spikes and behaviour."""
    if len(intervals := np.concatenate(observed)):
        ends = np.where(np.isfinite(intervals[:, 1]), intervals[:, 1], last)
        return float(np.nanmin(intervals[:, 0])), float(ends.max())
    spans = [(s.times[0], s.times[-1]) for s in streams if s.times is not None and len(s.times)]
    spans = [(first, last), *((a, b) for a, b in spans if a < last and b > first)]
    return float(min(a for a, _ in spans)), float(max(b for _, b in spans))


def _correct_swapped_rate(stream: Series, seconds: float, source: str) -> None:
    """Correct a rate that is really a period, as the 0.02 in FALCON's H1 kinematics is."""
    period = stream.sfreq or math.inf
    if (
        period < 0.5
        and stream.times is not None
        and abs(stream.length * period / seconds - 1) < DURATION_TOLERANCE
    ):
        warn(
            f"{source}: {stream.name} states a rate of {period:g} Hz, but lasts as long as the "
            f"spikes only if that is its period. It is read at {1 / period:g} Hz."
        )
        stream.sfreq, stream.times = 1 / period, stream.times[0] + np.arange(stream.length) * period
