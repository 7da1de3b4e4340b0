"""The BIDS sidecars of a recording: channel types and status, mains, positions and events."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flextorch.errors import InputError, warn
from flextorch.io.checks import parsing
from flextorch.io.contents import Channel, Contents
from flextorch.io.formats import text
from flextorch.io.kinds import kind_of_type
from flextorch.recording import find_names

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


def apply_sidecars(path: Path, found: Contents) -> None:
    suffix = path.name.split(".")[0].rpartition("_")[2].lower()
    if suffix not in ("ieeg", "eeg"):
        return
    channels = found.streams[0].channels
    if sidecar := _nearest(path, f"{suffix}.json"):
        mains = _number(str(_json(sidecar).get("PowerLineFrequency")))
        found.mains = mains if 0 < mains < math.inf else found.mains
    if sidecar := _nearest(path, "channels.tsv"):
        for channel, row in _by_channel(sidecar, channels):
            channel.kind = kind_of_type(row.get("type", "")) or channel.kind
            channel.bad |= row.get("status", "").lower() == "bad"
    if sidecar := _nearest(path, "electrodes.tsv"):
        system = _nearest(sidecar, "coordsystem.json")
        units = [v for k, v in (_json(system) if system else {}).items() if k.endswith("eUnits")]
        scale = METRES.get(str(units[0]), math.nan) if units else METRES["mm"]
        for channel, row in _by_channel(sidecar, channels):
            channel.position = [_number(row.get(axis, "")) * scale for axis in "xyz"]
    if sidecar := _nearest(path, "events.tsv"):
        events = []
        for row in _table(sidecar, "onset"):
            labels = (row.get(column, "") for column in ("trial_type", "value"))
            label = next((item for item in labels if item not in ("", "n/a")), "event")
            if (onset := text.number(row["onset"], ",.")) is None:
                raise InputError(f"{sidecar}: the onset {row['onset']!r} is not a number. Fix it.")
            if math.isfinite(onset):
                events.append((onset, label))
            else:
                warn(f"{sidecar}: an event {label!r} has no onset, and is left out.")
        found.events = events or found.events


def _nearest(path: Path, ending: str) -> Path | None:
    """The most specific sidecar, beside the file or, within a data set, in a folder above it."""
    own = set(path.name.split("_")[:-1])
    folders = list(path.absolute().parents)[:4]
    roots = [i for i, f in enumerate(folders) if (f / "dataset_description.json").is_file()]
    for folder in folders[: roots[0] + 1 if roots else 1]:
        fitting = []
        for candidate in sorted(folder.glob(f"*{ending}")):
            *entities, last = candidate.name.split("_")
            if last == ending and {e for e in entities if not e.startswith("space-")} <= own:
                fitting.append((len(own.intersection(entities)), candidate))
        if fitting:
            return max(fitting, key=lambda item: item[0])[1]
    return None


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


def _json(path: Path) -> dict[str, Any]:
    with parsing(path), text.open_text(path) as file:
        return dict(json.load(file))


def _number(cell: str) -> float:
    value = text.number(cell, ",.")
    return math.nan if value is None else value
