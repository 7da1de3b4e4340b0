"""What a reader finds in a file, before anything is chosen as the signal or as a target."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_size, listing, parsing
from flextorch.io.upsampling import upsampled
from flextorch.numerics.pieces import PIECE, Rows, Unread, mapped, side_by_side
from flextorch.recording import as_float32

# Hertz. Slower rows are taken for ready features, since a signal at this rate would end at 50 Hz,
# below the high gamma that carries finger movement.
SLOWEST_SIGNAL = 100.0
# Microvolts in one of each unit, by its spelling in lower case.
MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "µv": 1.0, "μv": 1.0, "muv": 1.0, "nv": 1e-3}
MICROVOLTS |= {
    f"{prefix}volt{plural}": factor
    for prefix, factor in {"": 1e6, "milli": 1e3, "micro": 1.0, "nano": 1e-3}.items()
    for plural in ("", "s")
}
# An annotation that marks a bad span: BAD_cable, Bad Interval/ or Comment/bad blink, but not
# badminton.
BAD = re.compile(r"(.*/)?\s*(BAD|[Bb]ad)(?![a-z])(?<!BAD(?=[A-Z]))")
# Where runs were joined, as EEGLAB, MNE and BrainVision say it, with or without a marker's type.
BOUNDARY = re.compile(r"(?i)(.*/)?\s*((bad|edge)[ _])?boundary\s*|new segment(/.*)?")


class Rank(IntEnum):
    """How likely a stream is to be the brain signal."""

    NEVER = 0  # Known to be something else, such as a glove.
    POSSIBLE = 1  # Nothing speaks for it or against it.
    USUAL = 2  # It has a usual name or type for a signal.
    NATIVE = 3  # The format reserves it for the input.


@dataclass(eq=False)
class Channel:
    """One column.

    Attributes:
        kind: As in `feature_names.py`, where the file states it. Otherwise the name decides.
        gain, offset: Turn a stored value into microvolts, or into a target's own unit.
        signal_gain: A further factor to microvolts, for a signal but not for targets or features.
        sfreq: Its true rate, if the stream holds it upsampled.
        labels: For a column of text, what the values 1, 2, ... stand for.
    """

    name: str
    kind: str = ""
    gain: float = 1.0
    offset: float = 0.0
    bad: bool = False
    position: Sequence[float] = (math.nan,) * 3
    sfreq: float | None = None
    labels: Sequence[str] = ()
    signal_gain: float = 1.0

    def label(self, code: float) -> str:
        return self.labels[int(code) - 1] if self.labels else str(int(code))


@dataclass(frozen=True)
class EvenTimes:
    """Time stamps at an even rate, which need not be held. It is indexed like their array."""

    first: float
    rate: float
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: int | slice | list[int]) -> Any:
        numbers = np.arange(*rows.indices(self.count)) if isinstance(rows, slice) else rows
        return self.first + np.mod(numbers, self.count) / self.rate

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


@dataclass(eq=False)
class Series:
    """A stream of channels that share their rows: a variable, a table, an XDF stream.

    Its values stay in the file until `load` is called.

    Attributes:
        rows: Reads the stored values of a slice of rows and a list of columns, with time first.
        has_names: Whether the file names the channels.
        default_sfreq: The rate of the published data set whose layout the file has.
        times: A time stamp for each row.
        time_unit: Seconds in one unit of `times`; None if the file does not say.
        places: For each row, its number among all that were sent, where a counter shows losses.
        jittery: Whether the sampling is even, and only the stamps scatter.
        pauses: The rows after which the recording was paused, where the file says.
        own_device: Whether it comes from another device than the signal, and so may start and stop
            at other times.
        relative_times: Whether `times` are known to count from the signal's first sample.
        intermittent: Whether a channel may be missing for any length of time, as a sorted unit may.
        aliases: Other names that options may call it by.
        containers: The NWB groups that hold it, the shortest name first. An option that names one
            gets all the streams in it.
        features: Whether it holds features rather than a signal, where the file says.
        feature_names: Along a third axis.
        array: All of its values, if they are in memory.
        at_native_rate: Opens these columns, which the reader upsamples, at their true rate.
    """

    name: str
    channels: list[Channel]
    length: int
    rows: Callable[[slice, list[int]], np.ndarray]
    rank: Rank = Rank.USUAL
    has_names: bool = True
    sfreq: float | None = None
    default_sfreq: float | None = None
    times: np.ndarray | EvenTimes | None = None
    time_unit: float | None = 1.0
    places: np.ndarray | None = None
    jittery: bool = False
    pauses: Sequence[int] = ()
    own_device: bool = False
    relative_times: bool = False
    intermittent: bool = False
    aliases: Sequence[str] = ()
    containers: Sequence[str] = ()
    features: bool | None = None
    feature_names: list[str] = field(default_factory=list)
    array: np.ndarray | None = None
    at_native_rate: Callable[[list[int]], "Series"] | None = None

    def load(self, channels: Sequence[Channel], source: str) -> np.ndarray:
        """(rows, channels, ...) as float32, with each channel's gain and offset applied."""
        check_size(source, self.name or "the signal", [self.length, len(channels)])
        with parsing(source):
            return np.asarray(self._values(channels, source))

    def in_pieces(self, channels: Sequence[Channel], source: str) -> Rows:
        """The same values, which stay in the file if they are many."""
        if self.array is not None or self.length * len(channels) <= PIECE:
            return self.load(channels, source)
        with parsing(source):
            return self._values(channels, source)

    def at_own_rate(self, channels: list[Channel], source: str) -> tuple["Series", list[Channel]]:
        """This stream and the channels, or if all are upsampled in it, both at their true rate."""
        if self.at_native_rate is None or not all(channel.sfreq for channel in channels):
            return self, channels
        with parsing(source):
            stream = self.at_native_rate([self.channels.index(channel) for channel in channels])
        return stream, stream.channels

    def _values(self, channels: Sequence[Channel], source: str) -> Rows:
        if not self.length:
            raise InputError(f"{source} holds no samples. Record or export it again.")
        by_rate: dict[float | None, list[Channel]] = {}
        for channel in channels:
            by_rate.setdefault(channel.sfreq if self.at_native_rate else None, []).append(channel)
        parts = []
        for rate, own in by_rate.items():
            stream, stored = self.at_own_rate(own, source)
            values = stream._as_stored(stored, source)
            parts.append(values if rate is None else upsampled(values, self.length))
        if len(parts) == 1:
            return parts[0]
        places = {channel: i for i, channel in enumerate(chain(*by_rate.values()))}
        order = [places[channel] for channel in channels]
        return mapped(side_by_side(parts), lambda piece: piece.take(order, 1))

    def _as_stored(self, channels: Sequence[Channel], source: str) -> Rows:
        index = {channel: i for i, channel in enumerate(self.channels)}
        columns = [index[channel] for channel in channels]
        gain, offset = np.array([(c.gain, c.offset) for c in channels]).T
        unscaled = (gain == 1).all() and not offset.any()
        if unscaled and self.array is not None and columns == list(range(len(index))):
            return as_float32(self.array)
        shape = len(columns), *(() if self.array is None else self.array.shape[2:])
        # A reader may read every column in order to give a few.
        step = max(1, PIECE // len(index))

        def read(first: int, last: int) -> np.ndarray:
            values = np.empty((last - first, *shape), np.float32)
            with parsing(source), np.errstate(over="ignore", invalid="ignore"):
                for start in range(first, last, step):
                    chunk = self.rows(slice(start, min(start + step, last)), columns)
                    values[start - first :][:step] = chunk if unscaled else chunk * gain + offset
            return values

        return Unread((self.length, *shape), read)


@dataclass(eq=False)
class Contents:
    """A file's streams, and what it says beside them.

    Attributes:
        events: (time, label), on the signal's time stamps if it has any, else from its start.
        durations: In seconds, by its place among the `events`, of each that has one.
        events_table: The sidecar that the events are from, if any.
        breaks: Seconds at which one stretch of the signal ends and another begins.
        bad_spans: (start, stop) of what is marked as bad, on the same clock as `events`.
        tabular: Whether columns of features may be grouped into channels by their names.
        to_mni: As in a `Recording`.
    """

    source: str
    streams: list[Series]
    events: list[tuple[float, str]] = field(default_factory=list)
    breaks: list[float] = field(default_factory=list)
    mains: float | None = None
    tabular: bool = False
    to_mni: np.ndarray | None = None
    bad_spans: list[tuple[float, float]] = field(default_factory=list)
    durations: dict[int, float] = field(default_factory=dict)
    events_table: Path | None = None

    @property
    def event_durations(self) -> np.ndarray:
        return np.array([self.durations.get(i, 0.0) for i in range(len(self.events))], float)

    def mark(self, onset: float, duration: float, label: str) -> None:
        """Add an annotation: a break, a bad span if it lasts and says so, or else an event."""
        if BOUNDARY.fullmatch(label):
            self.breaks.append(onset)
        elif duration > 0 and BAD.match(label):
            self.bad_spans.append((onset, onset + duration))
        else:
            self.durations[len(self.events)] = duration if math.isfinite(duration) else 0.0
            self.events.append((onset, label))


def unique_names(names: Sequence[str], source: object, what: str = "channel") -> list[str]:
    """The names, with #2, #3, ... after each repeat."""
    seen: Counter[str] = Counter()
    unique, repeats = [], []
    for name in names:
        seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        repeats += unique[-1:] if seen[name] > 1 else []
    if repeats:
        warn(f"{source} repeats {what} names. The repeats are called {listing(repeats)}.")
    return unique


def array_stream(
    name: str, array: Any, names: Sequence[str] = (), transposed: bool = False, **details: Any
) -> Series:
    """A `Series` over a NumPy array or an HDF5 data set. `details` are its further attributes.

    Time is the array's first axis, or its second if `transposed`.
    """
    if isinstance(array, np.ndarray):
        array = array[:, None] if array.ndim == 1 else array.T if transposed else array
        transposed, details["array"] = False, array
    first, second = (*array.shape, 1)[:2]
    length, width = (second, first) if transposed else (first, second)

    def rows(span: slice, columns: list[int]) -> np.ndarray:
        chunk = array[:, span].T if transposed else array[span]
        return np.asarray(chunk[:, None] if chunk.ndim == 1 else chunk)[:, columns]

    channels = [Channel(label) for label in names or [f"ch{i + 1}" for i in range(width)]]
    return Series(name, channels, length, rows, has_names=bool(names), **details)
