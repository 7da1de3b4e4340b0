"""The formats that MNE reads, and an `mne.Raw` that is already open."""

import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import check_file, overclaimed, truncated
from flextorch.io.contents import Channel, Contents, Series
from flextorch.io.formats import bids
from flextorch.io.kinds import BRAIN, kind_of_type
from flextorch.io.options import Options

EDF_FAMILY = (".edf", ".bdf", ".gdf")
SAMPLE_BYTES = {"short": 2, "int": 4, "single": 4, "double": 8}
BREAKS = ("boundary", "edge boundary", "new segment/")


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    if path.suffix.lower() in (".eeg", ".vmrk"):
        headers = (path.with_suffix(suffix) for suffix in (".vhdr", ".VHDR"))
        path = next((header for header in headers if header.exists()), path.with_suffix(".vhdr"))
        check_file(path)
    readable = _in_lower_case(path, stack)
    raw = _open(readable, path)
    if readable.suffix in EDF_FAMILY:
        _check_records(path, raw)
    elif readable.suffix == ".vhdr":
        _check_brainvision(path, raw)
    found = _contents(raw, str(path))
    found.streams[0].slower = lambda columns: _slower(readable, path, raw, columns)
    bids.apply_sidecars(path, found)
    return found


def contents_of_raw(raw: Any) -> Contents:
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(
            f"read takes a path or an mne.Raw, not {type(raw).__name__}. For arrays, use "
            "flextorch.Recording(signal=..., sfreq=..., targets=...)."
        )
    return _contents(raw, str(raw.filenames[0] or "the mne.Raw"))


def _open(readable: Path, path: Path, **choices: Any) -> mne.io.BaseRaw:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raw = mne.io.read_raw(readable, verbose="warning", **choices)
    if any("Invalid tag" in str(warning.message) for warning in caught):
        raise truncated(path, "it ends before its last block")
    return raw


def _in_lower_case(path: Path, stack: ExitStack) -> Path:
    """MNE refuses some extensions in capitals, so it is shown links that have small letters."""
    if path.suffix.islower():
        return path
    folder = Path(stack.enter_context(TemporaryDirectory()))
    for sibling in path.absolute().parent.iterdir():
        for name in (sibling.name, sibling.stem + sibling.suffix.lower()):
            if sibling.stem == path.stem and not (folder / name).exists():
                (folder / name).symlink_to(sibling)
    return folder / (path.stem + path.suffix.lower())


def _check_records(path: Path, raw: mne.io.BaseRaw) -> None:
    """MNE reads what there is of a short file, which would hide that the rest is lost."""
    header = raw._raw_extras[0]
    if path.suffix.lower() == ".gdf":
        claimed = int(header["data_offset"]) + int(header["n_records"]) * int(header["bytes_tot"])
        if claimed > path.stat().st_size:
            raise overclaimed(path, claimed, path.stat().st_size, "bytes")
        return
    with path.open("rb") as file:
        start = file.read(256)
    if (claimed := int(start[236:244].strip(b"\0 "))) > header["n_records"]:
        raise overclaimed(path, claimed, header["n_records"], "records")
    if start[192:197] in (b"EDF+D", b"BDF+D"):
        warn(f"{path} is marked as discontinuous. Its records are read end to end.")


def _check_brainvision(path: Path, raw: mne.io.BaseRaw) -> None:
    samples = Path(str(raw.filenames[0]))
    check_file(samples)
    points = re.search(rb"(?im)^DataPoints\s*=\s*(\d+)", path.read_bytes())
    stored = raw._raw_extras[0]["fmt"]
    if isinstance(stored, str):
        held, rest = divmod(samples.stat().st_size, SAMPLE_BYTES[stored] * len(raw.ch_names))
        if points and int(points[1]) > held:
            raise overclaimed(path, int(points[1]), held, "samples")
        if rest:
            raise truncated(path, f"{samples.name} ends within a sample")


def _contents(raw: mne.io.BaseRaw, source: str) -> Contents:
    sfreq, header = float(raw.info["sfreq"]), raw._raw_extras[0] or {}
    # Only FIF stores types. For other files, MNE says EEG where it does not know.
    types = raw.get_channel_types()
    channels = []
    for info, stated in zip(raw.info["chs"], types, strict=True):
        name = info["ch_name"]
        channel = Channel(name, kind_of_type(stated), bad=name in raw.info["bads"])
        if channel.kind in BRAIN or raw._orig_units.get(name) == "µV":
            channel.gain = 1.0 if stated == "stim" else 1e6
        if stated == "eeg" and not {"ecog", "seeg", "dbs"} & set(types):
            channel.kind = ""
        if info["loc"][:3].any():
            channel.position = info["loc"][:3]
        if "n_samps" in header and name in header["ch_names"]:
            _from_edf_header(channel, header, raw)
        channels.append(channel)
    # BioSemi keeps the amplifier's own status above the 16 bits of the trigger.
    status = [i for i, t in enumerate(types) if t == "stim" and header.get("subtype") == "bdf"]

    def rows(span: slice, columns: list[int]) -> np.ndarray:
        values = raw.get_data(columns, span.start, span.stop, verbose="error")
        values[np.isin(columns, status)] %= 2**16
        return np.asarray(values.T)

    stream = Series("", channels, int(raw.n_times), rows, sfreq=sfreq, features=False)
    onsets = (raw.annotations.onset - raw.first_time).tolist()
    marks = list(zip(onsets, map(str, raw.annotations.description), strict=True))
    breaks = [round(time * sfreq) / sfreq for time, label in marks if label.lower() in BREAKS]
    events = [mark for mark in marks if mark[1].lower() not in (*BREAKS, "bad boundary")]
    return Contents(source, [stream], events, breaks, raw.info["line_freq"])


def _from_edf_header(channel: Channel, header: dict[str, Any], raw: mne.io.BaseRaw) -> None:
    index = header["ch_names"].index(channel.name)
    # MNE leaves a channel whose unit it does not know as stored, and still calls that volts.
    if header["units"][index] == 1 and raw._orig_units.get(channel.name) != "V":
        channel.gain = 1.0
    share = header["n_samps"][header["sel"][index]] / header["max_samp"]
    if share < 1 and channel.kind != "trigger":
        channel.sfreq = float(raw.info["sfreq"] * share)


def _slower(readable: Path, path: Path, raw: mne.io.BaseRaw, columns: list[int]) -> Series:
    """Opened alone, slow channels keep their rate. Upsampling would smear them over all time."""
    names = [raw.ch_names[i] for i in columns]
    alone = _open(readable, path, include=names, stim_channel=None).reorder_channels(names)
    return _contents(alone, str(path)).streams[0]
