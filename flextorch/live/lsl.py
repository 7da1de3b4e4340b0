"""The streams: finding and checking the input, publishing the output, and replaying a file."""

import math
import re
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from flextorch.decoding.matching import RATE_TOLERANCE
from flextorch.decoding.signature import Signature
from flextorch.errors import InputError, require
from flextorch.io.lsl_channels import declared
from flextorch.live.description import Layout, channel_field, input_columns
from flextorch.live.mne_lsl_private import resolve_all
from flextorch.recording import as_float32

OUTPUT_TYPE, STATUS_TYPE, MARKER_TYPE = "Decoded", "Status", "Markers"
# The longest that one pull may wait, since Ctrl-C is not answered inside liblsl.
POLL_SECONDS = 0.1
# How long streams get to answer a search. MNE-LSL warns that under 0.5 s some may be missed.
SEARCH_SECONDS = 1.0
# How long each step of opening a stream may take before the stream counts as gone.
OPEN_SECONDS = 5.0
# A replay sends a chunk this often: several times in a frame, as an amplifier does.
REPLAY_SECONDS = 0.01
# Rows in a pull that waits, and in one that takes a backlog. MNE-LSL keeps a buffer for each size
# that is ever asked for, so the sizes are bounded.
MAX_AWAITED_ROWS, MAX_BACKLOG_ROWS = 128, 1024


class Chunk(NamedTuple):
    """Some rows of a stream.

    Attributes:
        rows: (rows, ...) as the decoder takes them, in microvolts.
        stamps: Each row's time on this machine's LSL clock.
        raw: (rows, channels) as the stream sent them.
    """

    rows: np.ndarray
    stamps: np.ndarray
    raw: np.ndarray


def library() -> Any:
    """`mne_lsl.lsl`, or an `InputError` that says how to install it."""
    return require("mne_lsl.lsl", "live", "Live decoding")


def clock() -> float:
    """This machine's LSL clock."""
    return float(library().local_clock())


def open_inlet(found: Any) -> Any:
    """Clock synchronisation puts its stamps on this machine's clock, which the output uses."""
    inlet = library().StreamInlet(found, recover=False, processing_flags=["clocksync"])
    inlet.time_correction(timeout=OPEN_SECONDS)
    inlet.open_stream(timeout=OPEN_SECONDS)
    return inlet


class Source:
    """An open input stream.

    Attributes:
        name: Finds this stream again after it is lost, even if another has the same LSL name.
    """

    def __init__(
        self, found: Any, signature: Signature | None, scale: float | None, name: str
    ) -> None:
        self.name, self._found, self._scale = name, found, scale
        _check_format(found, signature)
        self._inlet = open_inlet(found)
        info = self._inlet.get_sinfo(timeout=OPEN_SECONDS)
        labels = channel_field(info, "label")
        channels = declared(labels, channel_field(info, "type"), channel_field(info, "unit"))
        gains = [channel.gain if scale is None else scale for channel in channels]
        self.layout = Layout(float(info.sfreq), labels, [c.kind for c in channels], gains)
        self._columns, self._row_shape = list(range(len(labels))), [len(labels)]
        self._gains = np.array(gains)
        if signature is not None:
            self.match(signature)

    def match(self, signature: Signature) -> None:
        """Give `Chunk.rows` in this decoder's channel order and shape, or refuse the stream."""
        _check_format(self._found, signature)
        layout = self.layout
        if signature.feature_names and self._scale is None:
            self.layout = layout = replace(layout, gains=[1.0] * len(layout.gains))
        named = [label and name for label, name in zip(layout.labels, layout.names, strict=True)]
        self._columns = input_columns(named, signature, self.name, layout.kinds)
        self._row_shape, self._gains = signature.row_shape, np.array(layout.gains)[self._columns]

    def pull(self, wanted: int) -> Chunk | None:
        """Wait briefly for `wanted` rows, and take any backlog too. None if the stream is lost."""
        try:
            parts = [self._pull(POLL_SECONDS, min(wanted, MAX_AWAITED_ROWS))]
            parts.append(self._pull(0.0, MAX_BACKLOG_ROWS))
        except (RuntimeError, TimeoutError):
            return None
        raw, stamps = map(np.concatenate, zip(*parts, strict=True))
        rows = raw[:, self._columns] * self._gains
        return Chunk(rows.reshape(len(stamps), *self._row_shape), stamps, raw)

    def is_there(self) -> bool:
        """Whether its sender still answers. A pull does not always notice that it has gone."""
        return any(s.uid == self._found.uid for s in every_stream())

    def _pull(self, timeout: float, most: int) -> tuple[np.ndarray, np.ndarray]:
        chunk, stamps = self._inlet.pull_chunk(timeout, most)
        return chunk.copy(), stamps.copy()


def find_source(
    name: str | None, signature: Signature | None, scale: float | None
) -> Source | None:
    """Look once for the stream of that name, or else for the only one that could be the signal."""
    found = every = every_stream()
    if name is not None:
        found = [s for s in every if name in (s.name, *_full_names(s))]
    else:
        found = [s for s in found if _is_signal(s) and s.stype not in (OUTPUT_TYPE, STATUS_TYPE)]
        suited = [s for s in found if signature is not None and _same_rate(s, signature)]
        found = suited or found
    if len(found) > 1:
        listed = ", ".join(
            sorted(f"{_unique_name(s, every)} ({s.n_channels} at {s.sfreq:g} Hz)" for s in found)
        )
        raise InputError(f"Several streams could be the signal: {listed}. Name one with --stream.")
    if not found:
        return None
    try:
        return Source(found[0], signature, scale, name or _unique_name(found[0], every))
    except (RuntimeError, TimeoutError):  # It went away while it was being opened.
        return None


def every_stream() -> list[Any]:
    """The description of each stream that answers within `SEARCH_SECONDS`."""
    return resolve_all(library(), SEARCH_SECONDS)


def _full_names(info: Any) -> list[str]:
    """NAME@SOURCE_ID and NAME@HOST, which outlast a restart, and NAME@UID, which is unique."""
    return [f"{info.name}@{tag}" for tag in (info.source_id, info.hostname, info.uid) if tag]


def _unique_name(info: Any, streams: Sequence[Any]) -> str:
    """Its plain name, or else the first of its `_full_names` that no other stream has."""
    taken = {name for s in streams if s.uid != info.uid for name in (s.name, *_full_names(s))}
    return next(name for name in (info.name, *_full_names(info)) if name not in taken)


def open_outlet(name: str, kind: str, channels: Sequence[str], sfreq: float, note: str = "") -> Any:
    info = library().StreamInfo(name, kind, len(channels), sfreq, "float32", f"flextorch:{name}")
    info.set_channel_names(list(channels))
    if note:
        info.desc.append_child_value("note", note)
    return library().StreamOutlet(info)


def open_marker_outlet(name: str) -> Any:
    info = library().StreamInfo(name, MARKER_TYPE, 1, 0.0, "string", f"flextorch:{name}")
    return library().StreamOutlet(info)


def publish_marker(outlet: Any, label: str, stamp: float) -> None:
    outlet.push_sample([label], float(stamp))


def carries_markers(info: Any) -> bool:
    return not info.sfreq and (info.dtype == "string" or "marker" in info.stype.lower())


def publish(outlet: Any, rows: np.ndarray, stamps: np.ndarray) -> None:
    rows = np.ascontiguousarray(rows)
    if len(rows) == 1:
        outlet.push_sample(rows[0], float(stamps[0]))
    elif len(rows):
        outlet.push_chunk(rows, stamps)


@contextmanager
def replay(rows: np.ndarray, signature: Signature) -> Iterator[str]:
    """Play a decoder's input in real time, from when it has a reader. Yields the stream's name."""
    name, stop = f"flextorch-replay-{uuid.uuid4().hex[:8]}", threading.Event()
    rows, sfreq = as_float32(rows.reshape(len(rows), -1)), signature.sfreq
    kinds = signature.feature_names if len(signature.row_shape) > 1 else [""]
    names = [f"{channel} {kind}".strip() for channel in signature.channel_names for kind in kinds]
    outlet = open_outlet(name, "Replay", names, sfreq)

    def play() -> None:
        while not outlet.has_consumers and not stop.wait(REPLAY_SECONDS):
            pass
        time.sleep(SEARCH_SECONDS)  # The reader is still opening its end.
        start, size = clock(), max(1, round(REPLAY_SECONDS * sfreq))
        for first in range(0, len(rows), size):
            chunk = rows[first : first + size]
            stamps = start + (first + np.arange(len(chunk))) / sfreq
            if stop.wait(max(0.0, stamps[-1] - clock())):
                return
            publish(outlet, chunk, stamps)

    player = threading.Thread(target=play, daemon=True)
    player.start()
    try:
        yield name
    finally:
        stop.set()
        player.join()


def check_name(option: str, name: str) -> None:
    if not name or re.search("['\"]", name):
        raise InputError(f"{option} {name!r}: a stream's name cannot be empty or hold a quote.")


def _same_rate(info: Any, signature: Signature) -> bool:
    return math.isclose(info.sfreq, signature.sfreq, rel_tol=RATE_TOLERANCE)


def _is_signal(info: Any) -> bool:
    return bool(info.sfreq and info.dtype != "string")


def _check_format(info: Any, signature: Signature | None) -> None:
    if signature is None:
        if not _is_signal(info):
            raise InputError(
                f"The stream '{info.name}' is no signal: it carries text, or has no regular rate. "
                "Choose another --stream."
            )
    elif info.dtype == "string" or not _same_rate(info, signature):
        has = "carries text" if info.dtype == "string" else f"has a rate of {info.sfreq:g} Hz"
        raise InputError(
            f"The stream '{info.name}' {has}, but the decoder was trained on numbers at "
            f"{signature.sfreq:g} Hz. Set the amplifier to that rate, or choose another --stream."
        )
