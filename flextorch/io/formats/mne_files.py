"""The formats that MNE opens as they are, continuous or in epochs."""

import warnings
from bisect import bisect_left
from contextlib import ExitStack, suppress
from pathlib import Path

import mne
import numpy as np

from flextorch.io.checks import check_size, warn_cut_short
from flextorch.io.contents import Contents, Series
from flextorch.io.formats import mne_private, mne_raw
from flextorch.io.formats.catalogue import MNE_READERS, NSX
from flextorch.io.options import Options

EPOCH_READERS = {
    "read_raw_fif": lambda path: mne.read_epochs(path, proj=False, verbose="error"),
    "read_raw_eeglab": lambda path: mne.read_epochs_eeglab(path, verbose="error"),
}
# For these, MNE guesses the channels' types, and gives every channel in volts.
UNTYPED = (".eeg", *NSX)


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    ending = next(ending for ending in MNE_READERS if path.name.lower().endswith(ending))
    reader, readable = MNE_READERS[ending], mne_raw.with_lower_case_suffix(path, stack)
    if ending == ".set":  # EEGLAB's is a MATLAB file, of which nothing is readable once it is cut.
        from flextorch.io.formats.matlab import check_elements

        check_elements(path)
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            raw = getattr(mne.io, reader)(readable, verbose="warning")
    except (TypeError, ValueError):
        if reader in EPOCH_READERS:
            with suppress(TypeError, ValueError), warnings.catch_warnings(action="ignore"):
                return _end_to_end(EPOCH_READERS[reader](readable), str(path))
        raise
    found = mne_raw.contents_of(raw, str(path), typed=ending not in UNTYPED)
    stream, sfreq = found.streams[0], raw.info["sfreq"]
    if ending in NSX:  # MNE fills a pause with zeros, and marks all of them but the first.
        found.bad_spans = [(start - 1 / sfreq, stop) for start, stop in found.bad_spans]
    claimed, stream.length = stream.length, _readable_rows(raw)
    if any("Invalid tag" in str(warning.message) for warning in caught):
        warn_cut_short(path, stream.length / sfreq, "the file does not say how much that is")
    elif stream.length < claimed:
        warn_cut_short(path, stream.length / sfreq, f"{(claimed - stream.length) / sfreq:.6g} s")

    def slower(columns: list[int]) -> Series:
        return mne_raw.slow_channels(getattr(mne.io, reader), readable, raw, columns)

    stream.at_native_rate = slower if any(channel.sfreq for channel in stream.channels) else None
    return found


def _readable_rows(raw: mne.io.BaseRaw) -> int:
    """How many samples the file really holds.

    MNE trusts the header, and fails only when asked for a missing sample, so that one is sought by
    bisection.
    """

    def is_lost(row: int) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                raw.get_data([0], row, row + 1, verbose="error")
        except (ValueError, RuntimeError, AssertionError, IndexError):
            if not row:
                raise
            return True
        return False

    count, records = int(raw.n_times), mne_private.gdf_records(raw)
    if records:  # The start of a broken GDF record reads without an error, so count them.
        size = Path(str(raw.filenames[0])).stat().st_size - records.offset
        return min(count, size // records.size * records.rows)
    return bisect_left(range(count), True, key=is_lost) if count and is_lost(count - 1) else count


def _end_to_end(epochs: mne.BaseEpochs, source: str) -> Contents:
    """Epochs as one stream, with a break between them and each one's event at its time zero."""
    count, sfreq = len(epochs), epochs.info["sfreq"]
    check_size(source, "the epochs", [count, len(epochs.times), len(epochs.ch_names)])
    raw = mne.io.RawArray(np.hstack(epochs.get_data(copy=False)), epochs.info, verbose="error")
    found = mne_raw.contents_of(raw, source)
    length = len(epochs.times) / sfreq
    starts = (np.arange(count) * len(epochs.times) / sfreq).tolist()
    labels = {code: label for label, code in epochs.event_id.items()}
    notes = epochs.get_annotations_per_epoch()
    for start, code, own in zip(starts, epochs.events[:, 2].tolist(), notes, strict=True):
        zero = start - float(epochs.tmin)
        if start <= zero < start + length:
            found.events.append((zero, labels[code]))
        inside = Contents(source, [])
        for onset, duration, label in own:
            inside.mark(zero + onset, duration, str(label))
        found.bad_spans += [(max(start, a), min(start + length, b)) for a, b in inside.bad_spans]
    found.breaks = starts[1:]
    return found
