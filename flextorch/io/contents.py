"""What a reader finds in a file, before anything is chosen as the signal or as a target."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_size, listing, parsing
from flextorch.recording import as_float32

# Large arrays are converted this many values at a time, so that no whole copy is made on the way.
CHUNK = 2**21
MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "µv": 1.0, "μv": 1.0, "muv": 1.0, "nv": 1e-3}
MICROVOLTS |= {
    f"{prefix}volt{plural}": factor
    for prefix, factor in {"": 1e6, "milli": 1e3, "micro": 1.0, "nano": 1e-3}.items()
    for plural in ("", "s")
}
# As in BAD_cable, Bad Interval/ and Comment/bad blink, but not badminton.
BAD = re.compile(r"(.*/)?\s*(BAD|[Bb]ad)(?![a-z])(?<!BAD(?=[A-Z]))")
# Where runs were joined, as EEGLAB, MNE and BrainVision say it, with or without a marker's type.
BOUNDARY = re.compile(r"(?i)(.*/)?\s*((bad|edge)[ _])?boundary\s*|new segment(/.*)?")


class Rank(IntEnum):
    """How likely a stream is to be the brain signal."""

    NEVER = 0
    POSSIBLE = 1
    USUAL = 2
    NATIVE = 3


@dataclass(eq=False)
class Channel:
    """One column.

    Attributes:
        kind: As in `kinds.py`, where the file states it. Otherwise the name decides.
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


@dataclass(eq=False)
class Series:
    """Channels that share their rows: a variable, a table, a series.

    Attributes:
        rows: Gives the stored values of some rows and columns, with time first.
        named: Whether the file names the channels.
        usual_sfreq: The rate of the published layout that the file follows.
        times: A time stamp for each row, in units of `tick` seconds (None if unknown).
        jittery: Whether the stamps only scatter around the moments of an even sampling.
        pauses: The rows after which the recording was paused, where the file says.
        apart: Whether it comes from a device of its own, which starts and stops when it likes.
        anchored: Whether its `times` are known to count from the signal's first sample.
        intermittent: Whether a channel may be missing for any length of time, as a unit is.
        aliases: Other names that options may call it by.
        containers: Names that stand for it together with its neighbours, the shortest first.
        features: Whether it holds features rather than a signal, where the file says.
        kinds: Names along a third axis.
        whole: The array itself, if it is in memory.
        slower: Gives these upsampled columns as a stream at their true rate.
    """

    name: str
    channels: list[Channel]
    length: int
    rows: Callable[[slice, list[int]], np.ndarray]
    rank: Rank = Rank.USUAL
    named: bool = True
    sfreq: float | None = None
    usual_sfreq: float | None = None
    times: np.ndarray | None = None
    tick: float | None = 1.0
    jittery: bool = False
    pauses: Sequence[int] = ()
    apart: bool = False
    anchored: bool = False
    intermittent: bool = False
    aliases: Sequence[str] = ()
    containers: Sequence[str] = ()
    features: bool | None = None
    kinds: list[str] = field(default_factory=list)
    whole: np.ndarray | None = None
    slower: Callable[[list[int]], "Series"] | None = None

    def load(self, channels: Sequence[Channel], source: str) -> np.ndarray:
        """(rows, channels, ...) as float32, calibrated."""
        if not self.length:
            raise InputError(f"{source} holds no samples. Record or export it again.")
        check_size(source, self.name or "the signal", [self.length, len(channels)])
        with parsing(source):
            return self._take(channels)

    def at_own_rate(self, channels: list[Channel], source: str) -> tuple["Series", list[Channel]]:
        """The channels in a stream that is no faster than the fastest of them."""
        if self.slower is None or not all(channel.sfreq for channel in channels):
            return self, channels
        with parsing(source):
            stream = self.slower([self.channels.index(channel) for channel in channels])
        return stream, stream.channels

    def _take(self, channels: Sequence[Channel]) -> np.ndarray:
        index = {channel: i for i, channel in enumerate(self.channels)}
        columns = [index[channel] for channel in channels]
        gain, offset = np.array([(c.gain, c.offset) for c in channels]).T
        plain = (gain == 1).all() and not offset.any()
        if plain and self.whole is not None and columns == list(range(len(index))):
            return as_float32(self.whole)
        # A channel that its reader upsamples would ring at the edges of every chunk.
        step = self.length if any(c.sfreq for c in channels) else max(1, CHUNK // len(index))
        depth = () if self.whole is None else self.whole.shape[2:]
        values = np.empty((self.length, len(columns), *depth), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, self.length, step):
                span = slice(start, min(start + step, self.length))
                chunk = self.rows(span, columns)
                values[span] = chunk if plain else chunk * gain + offset
        return values


@dataclass(eq=False)
class Contents:
    """A file's streams, and what it says beside them.

    Attributes:
        events: (time, label), on the signal's time stamps if it has any, else from its start.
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

    def mark(self, onset: float, duration: float, label: str) -> None:
        """Add an annotation: a break, a bad span if it lasts and says so, or else an event."""
        if BOUNDARY.fullmatch(label):
            self.breaks.append(onset)
        elif duration > 0 and BAD.match(label):
            self.bad_spans.append((onset, onset + duration))
        else:
            self.events.append((onset, label))


def distinct(names: Sequence[str], source: object, what: str = "channel") -> list[str]:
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
    """Over a NumPy array or an HDF5 data set, whose second axis is time if `transposed`."""
    if isinstance(array, np.ndarray):
        array = array[:, None] if array.ndim == 1 else array.T if transposed else array
        transposed, details["whole"] = False, array
    length, width = (*array.shape, 1)[:2][:: -1 if transposed else 1]

    def rows(span: slice, columns: list[int]) -> np.ndarray:
        chunk = array[:, span].T if transposed else array[span]
        return np.asarray(chunk[:, None] if chunk.ndim == 1 else chunk)[:, columns]

    channels = [Channel(label) for label in names or [f"ch{i + 1}" for i in range(width)]]
    return Series(name, channels, length, rows, named=bool(names), **details)
