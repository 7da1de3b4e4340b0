"""BIDS: the recording in a data set, and its channel types, mains, positions, events and glove."""

import math
from collections.abc import Iterator
from pathlib import Path

from flextorch.errors import InputError, require, warn
from flextorch.io.checks import listing, parsing
from flextorch.io.contents import Channel, Contents, Series
from flextorch.io.formats import physio, spaces, text
from flextorch.io.formats.event_table import read_events
from flextorch.io.formats.inheritance import DESCRIPTION, metadata, nearest, sidecars
from flextorch.io.kinds import kind_of_type
from flextorch.recording import find_names

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
RECORDINGS = [".edf", ".bdf", ".vhdr", ".set", ".nwb", ".mefd"]


def recording_in(folder: Path) -> Path:
    """The one recording of a data set, or of a subject's folder in it. Any other path is kept."""
    inside = folder.resolve()
    roots = [root for root in (inside, *inside.parents)[:4] if (root / DESCRIPTION).is_file()]
    if not roots or folder.suffix in RECORDINGS:
        return folder
    mne_bids = require("mne_bids", "formats", f"Reading the BIDS data set {folder}")
    kinds = ["ieeg", "eeg"]
    matches = mne_bids.find_matching_paths(
        roots[0], datatypes=kinds, suffixes=kinds, ignore_nosub=True
    )
    paths = {Path(match.fpath) for match in matches if match.extension in RECORDINGS}
    found = sorted(folder / p.relative_to(inside) for p in paths if p.is_relative_to(inside))
    if not found:
        raise InputError(f"{folder} is a BIDS folder without an iEEG or EEG recording.")
    if len(found) > 1:
        raise InputError(
            f"{folder} holds {len(found)} recordings: {listing(list(map(str, found)), 30)}. Give "
            "one of them, or several of one subject as data.path=[a,b]."
        )
    return found[0]


def apply_sidecars(path: Path, found: Contents) -> None:
    """Add to a file's contents what the BIDS sidecars that apply to it say."""
    suffix = path.name.split(".")[0].rpartition("_")[2].lower()
    if suffix not in ("ieeg", "eeg"):
        return
    signals = [stream for stream in found.streams if stream.rank]
    channels = [channel for stream in signals for channel in stream.channels]
    mains = _number(str(metadata(path, f"{suffix}.json").get("PowerLineFrequency")))
    found.mains = mains if 0 < mains < math.inf else found.mains
    if sidecar := nearest(path, "channels.tsv"):
        _name_in_order(signals, [row["name"] for row in _table(sidecar, "name")])
        for channel, row in _by_channel(sidecar, channels):
            channel.kind = kind_of_type(row.get("type", "")) or channel.kind
            channel.bad |= row.get("status", "").lower() == "bad"
    if sidecar := nearest(path, "electrodes.tsv"):
        system = metadata(sidecar, "coordsystem.json")
        units = [value for key, value in system.items() if key.endswith("eUnits")]
        space = system.get("iEEGCoordinateSystem") or system.get("EEGCoordinateSystem")
        found.to_mni = spaces.to_mni_from_name(str(space or sidecar.name.partition("_space-")[2]))
        scale = METRES.get(str(units[0]), math.nan) if units else METRES["mm"]
        for channel, row in _by_channel(sidecar, channels):
            channel.position = [_number(row.get(axis, "")) * scale for axis in "xyz"]
    if sidecar := nearest(path, "events.tsv"):
        _apply_events(sidecar, found, signals)
    _add_physio(path, found)


def _apply_events(sidecar: Path, found: Contents, signals: list[Series]) -> None:
    """The sidecar's events replace the file's own. Its bad spans and breaks are added."""
    listed = Contents(found.source, [])
    for onset, duration, label in read_events(sidecar):
        if math.isfinite(onset):
            listed.mark(onset, duration, label)
        else:
            warn(f"{sidecar}: an event {label!r} has no onset, and is left out.")
    # BIDS counts from the first sample, and NWB from the start of the session.
    main = max(signals, key=lambda stream: stream.rank, default=None)
    origin = 0.0 if main is None or main.times is None else float(main.times[0])
    if listed.events or listed.breaks:
        found.events = [(origin + onset, label) for onset, label in listed.events]
        found.durations, found.events_table = listed.durations, sidecar
    found.bad_spans += [(origin + start, origin + stop) for start, stop in listed.bad_spans]
    found.breaks += listed.breaks


def _add_physio(path: Path, found: Contents) -> None:
    """Add a stream for each `physio` file of the run. One that is unreadable is only warned of."""
    for sidecar in sidecars(path, f"physio{physio.ENDING}", "recording-"):
        try:
            with parsing(sidecar):
                stream = physio.stream_of(sidecar)
        except InputError as error:
            warn(f"{error} The recording is read without it.")
            continue
        if stream.name not in [other.name for other in found.streams]:
            found.streams.append(stream)


def _name_in_order(signals: list[Series], names: list[str]) -> None:
    """Name nameless channels, as NWB's may be, from channels.tsv, which has the file's order."""
    for stream in signals:
        if not stream.has_names and len(stream.channels) == len(names):
            stream.has_names = True
            for channel, name in zip(stream.channels, names, strict=True):
                channel.name = name


def _by_channel(path: Path, channels: list[Channel]) -> Iterator[tuple[Channel, dict[str, str]]]:
    rows = _table(path, "name")
    indices = find_names([channel.name for channel in channels], [row["name"] for row in rows])
    return ((c, rows[i]) for c, i in zip(channels, indices, strict=True) if i is not None)


def _table(path: Path, key: str) -> list[dict[str, str]]:
    with parsing(path), text.open_text(path) as file:
        rows = [row for row in text.rows_of(file, "\t") if not text.is_blank(row[1])]
    header = ["_".join(cell.lower().split()) for cell in rows[0][1]] if rows else [key]
    if key not in header:
        raise InputError(
            f"{path} has no column '{key}' in its first line. BIDS asks for a header, and for tabs "
            "between the columns."
        )
    for line, cells in rows:
        if len(cells) <= header.index(key):
            raise InputError(f"{path}: line {line} has no '{key}'. Complete or delete that line.")
    return [dict(zip(header, map(str.strip, cells), strict=False)) for _, cells in rows[1:]]


def _number(cell: str) -> float:
    value = text.number(cell, ",.")
    return math.nan if value is None else value
