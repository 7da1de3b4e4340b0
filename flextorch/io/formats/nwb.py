"""Neurodata Without Borders: an ElectricalSeries or the Units are the input, others targets."""

import math
import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from flextorch.errors import InputError, require
from flextorch.io.checks import check_size, listing
from flextorch.io.contents import SLOWEST_SIGNAL, Contents, EvenTimes, Rank, Series, array_stream
from flextorch.io.formats import falcon, nwb_units
from flextorch.io.kinds import kind_of_name
from flextorch.io.options import Options
from flextorch.io.spikes import BIN
from flextorch.numerics.pieces import PIECE

# Rows that are looked at to tell counts from a signal.
HEAD = 2000
# Time stamps are even if none is further than this share of a step from its place.
EVEN = 1e-3
# How the electrodes table may write a yes and a no.
YES, NO = ("true", "1", "1.0", "yes"), ("false", "0", "0.0", "no")


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    pynwb = require("pynwb", "formats", f"Reading {path}")
    with warnings.catch_warnings():
        # These are about the version of the schema that the file was written with.
        warnings.simplefilter("ignore")
        reader = stack.enter_context(pynwb.NWBHDF5IO(path, "r"))
        file = reader.read()
    streams, paths = [], []
    for series in file.objects.values():
        if not isinstance(series, pynwb.TimeSeries) or not _is_table(series.data):
            continue
        check_size(path, f"'{series.name}'", [len(series.data)], 8)
        columns = _columns(series)
        stream = array_stream(series.name, series.data, columns, rank=Rank.NEVER, features=False)
        stream.sfreq = None if series.rate is None else float(series.rate)
        stream.times = _times(series)
        for channel in stream.channels:
            channel.gain, channel.offset = _stated(series.conversion, 1), _stated(series.offset, 0)
            channel.kind = "target" if kind_of_name(series.name) == "target" else "state"
        stream.features = _holds_features(stream)
        if isinstance(series, pynwb.ecephys.ElectricalSeries):
            stream.rank = Rank.USUAL if series.parent is file else Rank.POSSIBLE
            _describe_electrodes(stream, series)
        if isinstance(series, pynwb.ecephys.SpikeEventSeries):  # Snippets of waveforms.
            stream.rank = Rank.NEVER
        streams.append(stream)
        paths.append(reader.manager.get_builder(series).path.split("/")[1:])
        if series.parent is not file and not isinstance(series.parent, pynwb.ProcessingModule):
            stream.containers = _path_suffixes(paths[-1][:-1])[::-1]
    names = [stream.name for stream in streams]
    for stream, parts in zip(streams, paths, strict=True):
        stream.aliases = [*_path_suffixes(parts), "/" + "/".join(parts)]
        stream.name = stream.aliases[0] if names.count(stream.name) > 1 else stream.name
    for stream in streams:
        if options.signal in stream.aliases and stream.rank == Rank.NEVER:
            for channel in stream.channels:
                channel.kind = ""
    falcon.apply_eval_mask(streams)
    found = Contents(str(path), sorted(streams, key=lambda stream: stream.name), _trials(file))
    if file.trials is not None:
        lengths = np.subtract(file.trials["stop_time"].data[:], file.trials["start_time"].data[:])
        found.durations = dict(enumerate(np.nan_to_num(lengths).tolist()))
    if (invalid := file.invalid_times) is not None:
        starts, stops = (invalid[edge].data[:] for edge in ("start_time", "stop_time"))
        # A span that was never closed lasts to the end.
        found.bad_spans = list(zip(starts, np.nan_to_num(stops, nan=1e12), strict=True))
    tables = [file.units, *(o for o in file.objects.values() if isinstance(o, pynwb.misc.Units))]
    units = next((t for t in tables if t is not None and "spike_times" in t.colnames), None)
    if units is not None and _wants_spikes(streams, options, path):
        nwb_units.choose_behaviour(streams)
        falcon.stamp_ends_of_bins(streams)
        nwb_units.add_rates(found, units, options.bin or BIN)
    elif not any(s.rank for s in streams) and not (options.signal or options.target_path):
        raise InputError(
            f"{path} has no ElectricalSeries, and no Units with spike times. Its series are "
            f"{listing(sorted(s.name for s in streams)) or 'none'}; if one of them is the brain "
            "signal, name it as signal=NAME."
        )
    return found


def _times(series: Any) -> np.ndarray | EvenTimes:
    if (stamps := series.timestamps) is None:
        if 0 < series.rate < math.inf:
            return EvenTimes(float(series.starting_time), float(series.rate), len(series.data))
    elif len(stamps) > 2 and 0 < (span := float(stamps[-1]) - float(stamps[0])) < math.inf:
        even = EvenTimes(float(stamps[0]), (len(stamps) - 1) / span, len(stamps))
        parts = (slice(start, start + PIECE // 8) for start in range(0, len(stamps), PIECE // 8))
        if all(np.abs(stamps[part] - even[part]).max() * even.rate < EVEN for part in parts):
            return even
    return np.asarray(series.get_timestamps(), float)


def _wants_spikes(streams: list[Series], options: Options, path: Path) -> bool:
    """Whether the Units are the input: if they are asked for, or if nothing else could be."""
    if options.signal is not None and any(options.signal in s.aliases for s in streams):
        return False
    asked = (options.signal or "").lower() == nwb_units.NAME
    return (asked or not any(s.rank for s in streams)) and path != options.target_path


def _path_suffixes(parts: list[str]) -> list[str]:
    """[a, b, c] gives a/b/c, b/c and c."""
    return ["/".join(parts[i:]) for i in range(len(parts))]


def _columns(series: Any) -> list[str]:
    """Column names from a comment such as columns=[x,y], as in the Neural Latents Benchmark."""
    listed = re.search(r"columns=\[(.*?)\]", series.comments or "")
    names = [name.strip() for name in listed[1].split(",")] if listed else []
    return names if all(names) and series.data.shape[1:] == (len(names),) else []


def _is_table(data: Any) -> bool:
    return hasattr(data, "dtype") and data.dtype.kind in "biuf" and data.ndim < 3 and data.size > 1


def _stated(value: float, default: float) -> float:
    """Some writers leave a conversion or an offset as NaN."""
    return float(value) if math.isfinite(value) else default


def _holds_features(stream: Series) -> bool | None:
    """True for sparse counts. None for a slow series, which its rate decides as in any format."""
    assert stream.times is not None
    steps = np.diff(stream.times[:HEAD])
    if len(steps) and np.median(steps) * SLOWEST_SIGNAL > 1 + 1e-6:
        return None
    head = stream.rows(slice(0, HEAD), list(range(len(stream.channels)))).astype(float)
    whole = (head >= 0).all() and (head == head.round()).all()
    # A signal that begins with zeros has them in every channel at once.
    return bool(whole and head.any() and (head[head.any(1)] == 0).mean() > 0.05)


def _describe_electrodes(stream: Series, series: Any) -> None:
    """Set the channels' names, positions, bad marks and gains to microvolts from the table."""
    table, rows = series.electrodes.table, np.asarray(series.electrodes.data)

    def column(*names: str) -> np.ndarray | None:
        name = next((name for name in names if name in table.colnames), None)
        return None if name is None else np.asarray(table[name].data[:])[rows]

    def says(answers: tuple[str, ...], *names: str) -> np.ndarray:
        values = column(*names)
        return np.isin(np.char.lower(np.array("" if values is None else values, str)), answers)

    labels = column("label", "channel_name", "name")
    marks = says(YES, "bad", "is_bad") | says(NO, "good", "is_good") | says(("bad",), "status")
    bad = np.broadcast_to(marks, rows.shape)
    # Without a conversion, the unit is unknown. Features keep theirs.
    microvolts = 1e6 if math.isfinite(series.conversion) else 1.0
    now, later = (microvolts, 1.0) if stream.features is False else (1.0, microvolts)
    axes = [column(axis) for axis in "xyz"]
    stream.has_names |= labels is not None
    for i, channel in enumerate(stream.channels):
        own = 1.0 if series.channel_conversion is None else _stated(series.channel_conversion[i], 1)
        channel.gain, channel.offset = channel.gain * own * now, channel.offset * now
        channel.signal_gain = later
        channel.kind, channel.bad = "", bool(bad[i])
        channel.name = channel.name if labels is None else str(labels[i])
        # The schema gives positions in micrometres.
        channel.position = [np.nan if axis is None else axis[i] * 1e-6 for axis in axes]


def _trials(file: Any) -> list[tuple[float, str]]:
    if file.trials is None:
        return []
    starts = file.trials["start_time"].data[:]
    names = [n for n in ("trial_type", "condition", "label", "cue") if n in file.trials.colnames]
    labels = file.trials[names[0]].data[:] if names else ["trial"] * len(starts)
    return [(float(start), str(label)) for start, label in zip(starts, labels, strict=True)]
