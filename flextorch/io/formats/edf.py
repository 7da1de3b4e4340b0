"""EDF and BDF. MNE reads the samples; when each record began, and what is lost, is read here."""

import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np

from flextorch.errors import InputError
from flextorch.io.checks import shorter_than_header, truncated, warn_cut_short
from flextorch.io.contents import BOUNDARY, Contents, Series
from flextorch.io.formats import mne_private, mne_raw, text
from flextorch.io.kinds import kind_of_name
from flextorch.io.options import Options

# Bytes in the fixed part of the header, and in a signal's label.
HEADER_BYTES, LABEL_BYTES = 256, 16
# Bytes of each signal's fields, from its label to its prefiltering. The samples in a record follow.
SIGNAL_FIELD_BYTES = 216
# A time-stamped annotation list: an onset, perhaps a duration, and texts.
TAL = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*?)\x14\x00", re.DOTALL)


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
        # The bytes in the whole header, the number of records, and the number of signals.
        sizes = [start[a:b].strip(b"\0 ") for a, b in ((184, 192), (236, 244), (252, 256))]
        if not all(re.fullmatch(rb"-?\d+", size) for size in sizes):
            raise InputError(
                f"{path} does not begin with a whole EDF or BDF header. Copy it again."
            )
        offset, claimed, count = map(int, sizes)
        labels = [file.read(LABEL_BYTES).strip().decode("latin-1") for _ in range(count)]
        file.seek(HEADER_BYTES + SIGNAL_FIELD_BYTES * count)
        samples = file.read(8 * count)
    if (size := path.stat().st_size - offset) <= 0:
        raise shorter_than_header(path, offset + 1, path.stat().st_size, "bytes or more")
    sample_bytes = 3 if path.suffix.lower() == ".bdf" else 2
    # The byte at which each signal starts within a record.
    edges = sample_bytes * np.cumsum(
        [0, *map(int, re.findall(rb"\d+", b" ".join(_fields_of_8(samples))))]
    )
    held, rest = divmod(size, int(edges[-1]))
    if not held:
        raise truncated(path, "it ends before its first whole record")

    # As Latin-1, the notes keep their bytes until their encoding is known.
    read = mne.io.read_raw_bdf if sample_bytes == 3 else mne.io.read_raw_edf
    reader = partial(read, encoding="latin-1", exclude_after_unique=True)
    raw = mne_raw.quietly(reader, path)
    found = mne_raw.contents_of(raw, str(path))
    found.events = [(time, text.decoded(label.encode("latin-1"))) for time, label in found.events]
    stored, stream = mne_private.stored_channels(raw), found.streams[0]
    record_seconds = raw.n_times / raw.info["sfreq"] / held
    if claimed > held:
        lost = (
            f"{(claimed - held) * record_seconds:.6g} s, or {claimed - held} of {claimed} records"
        )
        warn_cut_short(path, held * record_seconds, lost)
    elif rest and claimed < held:
        warn_cut_short(path, held * record_seconds, f"an unfinished record of {record_seconds:g} s")
    for channel in stream.channels:
        label = labels[stored[channel.name].place]
        if channel.name != label:  # MNE has numbered a repeated name
            channel.kind = channel.kind or kind_of_name(label)

    onsets = np.zeros(0)
    if start[192:197] in (b"EDF+D", b"BDF+D"):
        notes = [slice(edges[i], edges[i + 1]) for i in mne_private.annotation_signals(raw)]
        with path.open("rb", buffering=0) as unbuffered:
            records = range(offset, offset + held * edges[-1], edges[-1])
            lists = [_annotation_lists(unbuffered, record, notes) for record in records]
        onsets = _record_onsets(lists, record_seconds, found)

    def stamped(series: Series) -> Series:
        if len(onsets) and series.sfreq:
            rows = series.length // held
            series.times = (onsets[:, None] + np.arange(rows) / series.sfreq).ravel()
            series.pauses = ((_paused(onsets, record_seconds, stream) + 1) * rows - 1).tolist()
        return series

    stamped(stream).at_native_rate = lambda columns: stamped(
        mne_raw.slow_channels(reader, path, raw, columns)
    )
    return found


def _fields_of_8(fields: bytes) -> list[bytes]:
    return [fields[i : i + 8] for i in range(0, len(fields), 8)]


def _paused(onsets: np.ndarray, seconds: float, stream: Series) -> np.ndarray:
    """The records after which time is missing, beyond the rounding of their onsets."""
    return np.flatnonzero(np.abs(np.diff(onsets) - seconds) > max(1e-3, 0.5 / (stream.sfreq or 1)))


def _annotation_lists(file: BinaryIO, record: int, notes: list[slice]) -> list[Any]:
    """The matches of `TAL` in the record that starts at this byte."""
    found = []
    for own in notes:
        file.seek(record + own.start)
        found += TAL.findall(file.read(own.stop - own.start))
    return found


def _record_onsets(lists: list[list[Any]], seconds: float, found: Contents) -> np.ndarray:
    """The onset of each record of a discontinuous file, or none if it has no pause after all.

    If it has pauses, the annotations in `found` are read anew, on the clock of these onsets.
    """
    if not all(lists):
        raise InputError(
            f"{found.source} is marked as discontinuous, but does not say when each record began. "
            "Export it again, or each stretch as a file of its own."
        )
    first = float(lists[0][0][0])
    onsets = np.array([float(tals[0][0]) for tals in lists]) - first
    if not len(_paused(onsets, seconds, found.streams[0])):
        return np.zeros(0)
    found.events, found.durations, found.bad_spans, found.breaks = [], {}, [], []
    for onset, duration, texts in (tal for tals in lists for tal in tals):
        for label in map(text.decoded, filter(None, texts.split(b"\x14"))):
            if not BOUNDARY.fullmatch(label):
                found.mark(float(onset) - first, float(duration or 0), label.partition("@@")[0])
    return onsets
