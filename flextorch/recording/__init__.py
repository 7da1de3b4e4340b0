"""A recording: brain signals or their features, and what was measured beside them."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from flextorch.errors import InputError
from flextorch.numerics.pieces import Unread, pieces
from flextorch.recording.events import LONGEST_DELAY, as_cues
from flextorch.recording.events import Events as Events

FINGERS = ("thumb", "index", "middle", "ring", "little")
# A glove and an amplifier that are started by hand end this many seconds apart, at most.
DURATION_TOLERANCE = 1.0
# This many spans without a sample are the gaps between trials. Fewer are dropouts, which a live
# decoder would have to run through.
TRIAL_GAPS = 3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Recording:
    """One stretch of data. It holds either `signal` or `features`.

    Attributes:
        sfreq: Rows of `signal` or `features` a second.
        signal: (samples, channels), in microvolts where the unit is known.
        features: (frames, channels, kinds) or (frames, columns).
        targets: (time, targets), NaN where unknown.
        target_sfreq: Rows of `targets` a second; `sfreq` by default.
        target_start: Time of the first row of `targets`, in seconds from the first sample.
        channel_names: A name for each channel, or for each column of flat features.
        feature_names: A name for each kind of feature.
        bad_channels: Names of the channels that the source marks as bad.
        positions: (channels, 3) electrode positions, NaN where unknown.
        to_mni: The (4, 4) affine map from `positions` to MNI space in metres, if one is known.
        mains: The mains frequency, in hertz.
        cues: What the person was asked to do, as `Events` with durations. Each label is a target
            of that name, `rest` is none and `thumb+index` is two. With cues, `targets` only score.
        breaks: Seconds at which the source paused. Training cuts the recording there.
        bad_spans: (start, stop) in seconds, of what is neither fitted on nor scored. They are
            kept sorted, merged and within the recording.
        test_start: Where the data set's official test span begins, in seconds.
        source: The file or data set, for messages.
    """

    sfreq: float
    signal: np.ndarray | None = None
    features: np.ndarray | None = None
    targets: np.ndarray | None = None
    target_sfreq: float = math.nan
    target_start: float = 0.0
    channel_names: list[str] = field(default_factory=list)
    feature_names: list[str] = field(default_factory=list)
    target_names: list[str] = field(default_factory=list)
    bad_channels: list[str] = field(default_factory=list)
    positions: np.ndarray | None = None
    to_mni: np.ndarray | None = None
    mains: float | None = None
    events: Events | None = None
    cues: Events | None = None
    breaks: Sequence[float] = ()
    bad_spans: Sequence[tuple[float, float]] = ()
    test_start: float | None = None
    simulated: bool = False
    source: str = "the recording"

    def __post_init__(self) -> None:
        if (self.signal is None) == (self.features is None):
            raise self._error("it needs either 'signal' or 'features', and not both.")
        self._set_rate("sfreq", self.sfreq)
        unset = self.target_sfreq is None or math.isnan(self.target_sfreq)
        self._set_rate("target_sfreq", self.sfreq if unset else self.target_sfreq)
        self._set_array("signal", (2,), "(samples, channels)")
        self._set_array("features", (2, 3), "(frames, channels, kinds) or (frames, columns)")
        self._set_array("targets", (2,), "(time, targets)")
        if not all(start <= stop for start, stop in self.bad_spans):
            raise self._error("each of 'bad_spans' must be (start, stop), in seconds and in order.")
        object.__setattr__(self, "bad_spans", merged(self.bad_spans, self.duration))
        if self.cues is not None:
            if not isinstance(self.cues, Events):
                raise self._error("'cues' must be flextorch.Events(onsets, labels, durations).")
            cues = as_cues(self.cues, self.duration, self.sfreq, self.source)
            object.__setattr__(self, "cues", cues)

        if self.features is not None and self.features.ndim == 2:
            columns = self.channel_names if len(self.channel_names) else self.feature_names
            object.__setattr__(self, "channel_names", columns)
            object.__setattr__(self, "feature_names", columns)
        self._set_names("channel_names", _numbered("ch", self.n_channels))
        if self.features is not None:
            kinds = _numbered("kind", self.features.shape[-1])
            self._set_names("feature_names", self.channel_names if self.data.ndim == 2 else kinds)
        if self.targets is not None:
            self._set_names("target_names", default_target_names(self.targets.shape[1]))
            self._check_durations(len(self.targets) / self.target_sfreq)

    @property
    def data(self) -> np.ndarray:
        """`signal` or `features`, whichever the recording holds."""
        data = self.features if self.signal is None else self.signal
        assert data is not None
        return data

    @property
    def n_channels(self) -> int:
        return int(self.data.shape[1])

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.data) / self.sfreq

    def usable(self) -> list[tuple[float, float]]:
        """(start, stop) in seconds, of each stretch between the bad spans that holds a sample."""
        stretches = between(self.bad_spans, self.duration)
        return [span for span in stretches if len(self.data[rows_within(*span, self.sfreq)])]

    def crop(self, start: float, stop: float) -> "Recording":
        """The part from `start` up to `stop`, in seconds, as views of the same arrays.

        Its targets, events, breaks and bad spans are cut too, and count from its first sample.
        An earlier cue stays, with a negative onset, if the person may still be following it.
        """
        rows = rows_within(start, min(stop, self.duration), self.sfreq)
        start = rows.start / self.sfreq
        stop = math.inf if rows.stop >= len(self.data) else rows.stop / self.sfreq
        changes: dict[str, Any] = {"features" if self.signal is None else "signal": self.data[rows]}
        if self.targets is not None:
            kept = rows_within(
                start - self.target_start, stop - self.target_start, self.target_sfreq
            )
            changes["targets"] = self.targets[kept] if len(self.targets[kept]) else None
            changes["target_start"] = self.target_start + kept.start / self.target_sfreq - start
        if self.events is not None:
            inside = (self.events.onsets >= start) & (self.events.onsets < stop)
            changes["events"] = self.events.take(inside).shifted(-start)
        if self.cues is not None:
            shown = self.cues.onsets <= (rows.stop - 1) / self.sfreq
            followed = self.cues.ends + LONGEST_DELAY > start
            changes["cues"] = self.cues.take(shown & followed).shifted(-start)
        breaks = [time - start for time in self.breaks if start + 1e-6 < time < stop - 1e-6]
        bad_spans = [(first - start, last - start) for first, last in self.bad_spans]
        return replace(self, test_start=None, breaks=breaks, bad_spans=bad_spans, **changes)

    def __repr__(self) -> str:
        kind = "features" if self.signal is None else "signal"
        simulated = "simulated " if self.simulated else ""
        cues = "" if self.cues is None else f", {len(self.cues.labels)} cues"
        return (
            f"<Recording: {self.duration:.1f} s of {simulated}{kind}, {self.n_channels} channels "
            f"at {self.sfreq:g} Hz, {len(self.target_names)} targets{cues}>"
        )

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")

    def _set_rate(self, name: str, rate: float) -> None:
        if not 0 < float(rate) < math.inf:
            raise self._error(f"'{name}' must be a positive rate in hertz, not {rate}.")
        object.__setattr__(self, name, float(rate))

    def _set_array(self, name: str, ranks: tuple[int, ...], layout: str) -> None:
        # A command that reads a long file in pieces has an `Unread` in the array's place.
        if getattr(self, name) is None or isinstance(getattr(self, name), Unread):
            return
        array = np.asarray(getattr(self, name))
        if array.dtype.kind not in "biuf":
            raise self._error(f"'{name}' must hold real numbers, not {array.dtype}.")
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim not in ranks or array.size == 0:
            raise self._error(f"'{name}' has shape {array.shape}, but must be {layout}.")
        object.__setattr__(self, name, as_float32(array))

    def _set_names(self, name: str, default: Sequence[str]) -> None:
        names = [str(item) for item in getattr(self, name)] or list(default)
        if len(names) != len(default):
            raise self._error(f"'{name}' has {len(names)} names, but the data need {len(default)}.")
        if len(set(names)) < len(names):
            repeated = sorted({item for item in names if names.count(item) > 1})
            raise self._error(f"'{name}' repeats {', '.join(repeated)}. Make the names unique.")
        object.__setattr__(self, name, names)

    def _check_durations(self, target_duration: float) -> None:
        tolerance = max(DURATION_TOLERANCE, 2 / self.target_sfreq)
        if abs(self.target_start + target_duration - self.duration) > tolerance:
            raise self._error(
                f"the data last {self.duration:.1f} s at {self.sfreq:g} Hz but the targets last "
                f"{target_duration:.1f} s at {self.target_sfreq:g} Hz. If the targets have a rate "
                "of their own, give it as target_sfreq."
            )


def as_float32(array: np.ndarray) -> np.ndarray:
    """The layout that torch shares without a copy. Values beyond float32 become infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.require(array, np.float32, ["C", "W", "A", "E"])


def name_key(name: str) -> str:
    """What two spellings of a channel share: 'Fc5.', 'FC5' and ' fc5' are one channel."""
    return name.strip(" .\t\0").casefold()


def find_names(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """The index in `available` of each wanted name, whatever its case and padding."""
    index = {name_key(name): i for i, name in enumerate(available)}
    exact = {name: i for i, name in enumerate(available)}
    return [exact.get(name, index.get(name_key(name))) for name in wanted]


def default_target_names(count: int) -> list[str]:
    return list(FINGERS) if count == len(FINGERS) else _numbered("target", count)


def unnamed(names: list[str]) -> bool:
    """Whether these are the names that a recording gets when its source has none."""
    defaults = [_numbered(stem, len(names)) for stem in ("ch", "kind", "target")]
    return names in [*defaults, list(FINGERS)]


def content_hash(recordings: Sequence[Recording]) -> str:
    """SHA-256 of the numbers and rates, which is the same wherever the files lie."""
    digest = hashlib.sha256()
    for recording in recordings:
        events = recording.events
        digest.update(repr((recording.sfreq, recording.target_sfreq)).encode())
        digest.update(repr((recording.target_start, events and events.labels)).encode())
        for array in (recording.data, recording.targets, events and events.onsets):
            if isinstance(array, np.ndarray):
                digest.update(repr(array.shape).encode())
                digest.update(np.ascontiguousarray(array).data)
        digest.update(cues_as_bytes(recording))
        for span in recording.bad_spans:
            # A dropout shows in the numbers already.
            if _has_samples(recording, span):
                digest.update(repr(span).encode())
    return digest.hexdigest()


def cues_as_bytes(recording: Recording) -> bytes:
    """For a hash, which a recording without cues leaves as it was."""
    if (cues := recording.cues) is None:
        return b""
    return repr((cues.onsets.tolist(), cues.ends.tolist(), cues.labels)).encode()


def unbroken(recording: Recording) -> list[tuple[float, float]]:
    """(start, stop) in seconds, of each stretch between its breaks and the gaps between its trials.

    Each is decoded afresh, as it was trained on.
    """
    gaps = [span for span in recording.bad_spans if not _has_samples(recording, span)]
    trials = between(gaps if len(gaps) >= TRIAL_GAPS else [], recording.duration)
    return [
        span
        for start, stop in trials
        for span in pairwise([start, *(t for t in recording.breaks if start < t < stop), stop])
        if len(recording.data[rows_within(*span, recording.sfreq)])
    ]


def _has_samples(recording: Recording, span: tuple[float, float]) -> bool:
    within = recording.data[rows_within(*span, recording.sfreq)]
    return any(np.isfinite(piece).any() for _, piece in pieces(within))


def merged(
    spans: Iterable[tuple[float, float]], duration: float
) -> tuple[tuple[float, float], ...]:
    """The union of the spans between 0 and `duration`, in order."""
    union: list[tuple[float, float]] = []
    for start, stop in sorted((max(0.0, float(a)), min(duration, float(b))) for a, b in spans):
        if stop - start < 1e-9:
            continue
        if union and start <= union[-1][1] + 1e-9:
            start, stop = union[-1][0], max(stop, union.pop()[1])
        union.append((start, stop))
    return tuple(union)


def between(spans: Sequence[tuple[float, float]], duration: float) -> list[tuple[float, float]]:
    """What `merged` spans leave of the time from 0 to `duration`."""
    edges = [0.0, *(edge for span in spans for edge in span), duration]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{number}" for number in range(1, count + 1)]


def rows_within(start: float, stop: float, sfreq: float) -> slice:
    """The rows whose times lie in [start, stop), whatever the rounding of those times."""
    first = max(0, math.ceil(start * sfreq - 1e-6))
    return slice(first, None if math.isinf(stop) else max(first, math.ceil(stop * sfreq - 1e-6)))
