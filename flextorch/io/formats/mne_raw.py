"""What an `mne.Raw` holds, and what the readers that go through MNE share."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from flextorch.errors import InputError
from flextorch.io.contents import MICROVOLTS, Channel, Contents, Series
from flextorch.io.formats import mne_private, spaces
from flextorch.io.kinds import BRAIN, kind_of_type
from flextorch.system import files

Reader = Callable[..., mne.io.BaseRaw]


def contents_of_raw(raw: Any) -> Contents:
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(
            f"read takes a path or an mne.Raw, not {type(raw).__name__}. For arrays, use "
            "flextorch.Recording(signal=..., sfreq=..., targets=...)."
        )
    return contents_of(raw, str(raw.filenames[0] or "the mne.Raw"))


def quietly(reader: Reader, path: Path, **choices: Any) -> mne.io.BaseRaw:
    with warnings.catch_warnings(action="ignore"):
        return reader(path, verbose="error", **choices)


def with_lower_case_suffix(path: Path, stack: ExitStack) -> Path:
    """MNE refuses some suffixes in capitals, so it gets temporary links in lower case."""
    if path.suffix.islower():
        return path
    folder = Path(stack.enter_context(TemporaryDirectory()))
    for sibling in path.absolute().parent.iterdir():
        for name in (sibling.name, sibling.stem + sibling.suffix.lower()):
            if sibling.stem == path.stem and not (folder / name).exists():
                files.alias(folder / name, sibling)
    return folder / (path.stem + path.suffix.lower())


def contents_of(raw: mne.io.BaseRaw, source: str, typed: bool = True) -> Contents:
    """One stream, and the annotations. Unless `typed`, MNE's channel types are only guesses."""
    sfreq, stored = float(raw.info["sfreq"]), mne_private.stored_channels(raw)
    # Only FIF stores types. For other files, MNE says EEG where it does not know.
    types = raw.get_channel_types()
    types = types if typed else [kind if kind == "stim" else "eeg" for kind in types]
    channels = []
    for info, stated in zip(raw.info["chs"], types, strict=True):
        name = info["ch_name"]
        channel = Channel(name, kind_of_type(stated), bad=name in raw.info["bads"])
        if channel.kind in BRAIN or mne_private.stated_unit(raw, name) == "µV":
            channel.gain = 1.0 if stated == "stim" else 1e6
        if stated == "eeg" and not {"ecog", "seeg", "dbs"} & set(types):
            channel.kind = ""
        if info["loc"][:3].any():
            channel.position = info["loc"][:3]
        if name in stored and channel.kind != "trigger":
            _from_edf_header(channel, stored[name], raw)
        channels.append(channel)
    # BioSemi keeps the amplifier's own status above the 16 bits of the trigger.
    status = [i for i, t in enumerate(types) if t == "stim" and mne_private.is_bdf(raw)]

    def rows(span: slice, columns: list[int]) -> np.ndarray:
        values = raw.get_data(columns, span.start, span.stop, verbose="error")
        values[np.isin(columns, status)] %= 2**16
        return np.asarray(values.T)

    stream = Series("", channels, int(raw.n_times), rows, sfreq=sfreq, features=False)
    found = Contents(
        source, [stream], mains=raw.info["line_freq"], to_mni=spaces.to_mni_from_info(raw.info)
    )
    notes = raw.annotations
    onsets, labels = (notes.onset - raw.first_time).tolist(), map(str, notes.description)
    for onset, duration, label in zip(onsets, notes.duration.tolist(), labels, strict=True):
        # Some formats give a mere marker the length of one sample.
        found.mark(onset, duration if duration > 1.5 / sfreq else 0, label)
    return found


def _from_edf_header(channel: Channel, stored: mne_private.Stored, raw: mne.io.BaseRaw) -> None:
    # MNE leaves a channel whose unit it does not know as stored, and still calls that volts.
    if not stored.converted:
        channel.gain = MICROVOLTS.get(mne_private.stated_unit(raw, channel.name).lower(), 1.0)
    if stored.share < 1:
        channel.sfreq = float(raw.info["sfreq"] * stored.share)


def slow_channels(reader: Reader, path: Path, raw: mne.io.BaseRaw, columns: list[int]) -> Series:
    """Open only these channels, so that MNE keeps their rate.

    Beside faster ones it would upsample them by FFT, which spreads each sample over all time.
    """
    names = [raw.ch_names[i] for i in columns]
    slow = quietly(reader, path, include=names, stim_channel=None).reorder_channels(names)
    return contents_of(slow, str(path)).streams[0]
