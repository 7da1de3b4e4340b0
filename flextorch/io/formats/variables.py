"""Making sense of named arrays, as .npz and .mat files hold them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flextorch.errors import InputError
from flextorch.io import markers
from flextorch.io.contents import MICROVOLTS, Contents, Rank, Series, array_stream
from flextorch.io.formats.clocks import is_clock, pair_with_clocks
from flextorch.io.formats.structs import Scopes, leaf_of, rate_in, struct_of
from flextorch.io.kinds import BRAIN, kind_of_name
from flextorch.io.options import Options

# The names of the input in flextorch's own .npz.
NATIVE = ("signal", "features")
TRAIN_TEST_NAMES = ("train_data", "test_data", "train_ecog", "test_ecog", "leaderboard_ecog")
SIGNAL_NAMES = (
    "data",
    "ecog",
    "ieeg",
    "eeg",
    "lfp",
    "signals",
    "raw",
    "cnt",
    "",
    *TRAIN_TEST_NAMES,
)
# In a struct, such a field holds whatever the struct is named after: glove.data is the glove.
DATA_FIELDS = ("data", "values", "samples", "signal", "signals", "raw", "position", "angles")
FEATURE_MATRIX_NAMES = ("x", "x_train", "x_test")
SPELLED_OUT_RATES = (
    "sampling_rate",
    "samplingrate",
    "sample_rate",
    "samplerate",
    "sampling_frequency",
)
RATES = ("sfreq", "fs", "srate", "fsample", "sr", *SPELLED_OUT_RATES)
TARGET_RATES = ("target_sfreq", "target_fs", "glove_fs", "fs_glove", "dg_fs", "fs_dg")
CHANNEL_NAMES = ("channel_names", "ch_names", "chan_names", "channels", "labels", "label", "clab")
# Part of a name, as in ECoGData.
OF_A_BRAIN = "ecog|eeg|lfp|neur|brain|spike"
# Among an array's own attributes: the names of its columns, and the second at which it begins.
OWN_NAMES = (*CHANNEL_NAMES, "target_names", "names", "columns")
STARTS = ("start_time", "starting_time", "t0")
# The attributes of each array, by its name.
Described = Mapping[str, Mapping[str, Any]]

# Published files that do not state their rate of 1 kHz are known by their variables.
MILLER = {"data", "flex", "locs"}
PUBLISHED_LAYOUTS = (
    {"train_data", "train_dg", "test_data"},
    {"train_ecog"},
    {"leaderboard_ecog"},
    MILLER,
)
# Microvolts in one step of the integers in Miller's files.
MILLER_MICROVOLTS = 0.0298


def contents(
    path: Path, values: Mapping[str, Any], options: Options, described: Described | None = None
) -> Contents:
    """A stream for each array of numbers, with the rate and names that other variables give it.

    `values` are arrays, HDF5 data sets, numbers and text. A struct's field is named 'struct.field'.
    An array that is `described` has attributes of its own, which come before any variable.
    """
    described = described or {}
    scopes = Scopes(values, lambda name: _kind(name) not in ("time", "index", "trigger"))
    top = scopes.seen_from("")
    target_sfreq = rate_in(top, TARGET_RATES, path)
    rate = rate_in(top, RATES, path) if markers.is_berlin(values) else None
    events = markers.events(path, values, options.sfreq or rate)
    arrays = {}
    for name, value in values.items():
        if markers.describes_events(name, values):
            continue
        essential = name in (*NATIVE, "targets", "")
        if _is_series(value):
            arrays[name] = value
        elif essential and isinstance(value, np.ndarray):
            raise InputError(
                f"{path}: '{name or 'the array'}' is {value.dtype} of shape {value.shape}, but "
                "must be real numbers with a row for each moment. Save it again."
            )

    target_lengths = {max(a.shape) for name, a in arrays.items() if _kind(name) == "target"}
    clocks = {
        name: array
        for name, array in arrays.items()
        if is_clock(name, array) or (_kind(name) == "time" and array.size == max(array.shape))
    }
    muscles = [] if options.signal or path == options.target_path else _muscles_as_input(arrays)
    streams, rates = [], {}
    for name, array in arrays.items():
        attributes = described.get(name, {})
        kind = "time" if name in clocks else "" if name in muscles else _kind(name)
        stream = _stream(name, array, kind, attributes, scopes, target_lengths, options, path)
        rates[stream] = scopes.rate(name, RATES, path)
        is_input = stream.rank > Rank.NEVER or options.signal in (name, *stream.aliases)
        own = rate_in(scopes.seen_from(name), TARGET_RATES, path)
        stream.sfreq = rates[stream] if is_input else own
        if any(layout <= values.keys() for layout in PUBLISHED_LAYOUTS):
            stream.default_sfreq = 1000.0
        streams.append(stream)
    _demote_minor_streams(streams, target_sfreq)
    signal_structs = {
        struct_of(s.name) for s in streams if s.rank == max(t.rank for t in streams) > 0
    }
    for stream in streams:
        struct = struct_of(stream.name)
        if (
            struct
            and struct not in signal_structs
            and (own := rate_in(scopes.fields(struct), RATES, path))
        ):
            stream.sfreq, stream.own_device = own, True
        if stream.name == "data" and values.keys() >= MILLER:
            _apply_miller_units(stream, np.asarray(values["locs"], float))
        if stream.name == "cnt" and markers.is_berlin(values):
            for channel in stream.channels:
                channel.gain = markers.BERLIN_MICROVOLTS
        _apply_attributes(stream, described.get(stream.name, {}), path)
    pair_with_clocks(streams, {n: t for n, t in clocks.items() if n not in (options.exclude or ())})
    _apply_starts(streams, described)
    if len(streams) == 1 or all(stream.rank == Rank.NEVER for stream in streams):
        # In a file of targets alone, the usual name for a rate means theirs.
        for stream in streams:
            stream.sfreq = stream.sfreq or rates[stream]
    durations = markers.durations(path, values, len(events))
    return Contents(str(path), streams, events, durations=durations)


def _stream(
    name: str,
    array: Any,
    kind: str,
    own: Mapping[str, Any],
    scopes: Scopes,
    target_lengths: set[int],
    options: Options,
    path: Path,
) -> Series:
    """One array as a stream.

    Time is its longer axis, unless a list of channel names or, for features, the length of the
    targets shows otherwise.
    """
    leaf, struct, fields = leaf_of(name), struct_of(name), scopes.seen_from(name)
    aliases = [struct] if struct and leaf in DATA_FIELDS else []
    kind = (
        ""
        if options.signal in (name, *aliases) or options.signal == name.replace(".", "/")
        else kind
    )
    usual = leaf in (*SIGNAL_NAMES, *FEATURE_MATRIX_NAMES)
    rank = Rank.NATIVE if leaf in NATIVE else Rank.USUAL if usual else Rank.POSSIBLE
    if isinstance(array, np.ndarray) and array.ndim == 2 and array.shape[0] == 1:
        array = array if leaf == "features" else array[0]
    features = True if leaf == "features" or array.ndim == 3 else None
    keys: tuple[str, ...] = ("target_names",) if kind == "target" else () if kind else CHANNEL_NAMES
    if kind == "target" and aliases:
        keys, fields = (*keys, *CHANNEL_NAMES), scopes.fields(struct)
    if (names := _texts(next((own[k] for k in OWN_NAMES if k in own), None))) and len(
        names
    ) in array.shape:
        keys, fields = ("own_names",), {**fields, "own_names": names}
    if features and array.ndim == 2:
        keys += ("feature_names",)
    key, names = next(((k, n) for k in keys if (n := _texts(fields.get(k)))), ("", []))
    if not key.endswith("_names") and len(set(names)) < len(names):
        names = []  # a label for each sample, rather than for each channel

    transposed = False
    if array.ndim == 2:
        first, second = array.shape
        transposed = first < second
        if (features or (options.features and not kind)) and isinstance(array, np.ndarray):
            transposed = second in target_lengths and first not in target_lengths
        if first != second and len(names) in array.shape:
            transposed = first == len(names)
    width = 1 if array.ndim == 1 else array.shape[0 if transposed else 1]
    if names and len(names) != width:
        if name in (*NATIVE, "targets"):
            raise InputError(
                f"{path}: '{key}' has {len(names)} names, but '{name}' has shape {array.shape}. "
                "Give one name for each column."
            )
        names = []

    stream = array_stream(name, array, names, transposed, rank=Rank.NEVER if kind else rank)
    stream.aliases = aliases
    stream.features = False if leaf == "signal" and array.ndim < 3 else features
    if array.ndim == 3:
        if leaf == "signal":
            raise InputError(f"{path}: 'signal' has shape {array.shape}, not (samples, channels).")
        stream.feature_names = _texts(fields.get("feature_names"))
    for channel in stream.channels:
        channel.kind = kind
    return stream


def _muscles_as_input(arrays: Mapping[str, Any]) -> list[str]:
    """An array of EMG may be the input, as in Ninapro, unless another is named like a brain's."""
    others = [name for name in arrays if not _kind(name)]
    usual = (*NATIVE, *SIGNAL_NAMES, *FEATURE_MATRIX_NAMES)
    if any(leaf_of(name) in usual or re.search(OF_A_BRAIN, name.lower()) for name in others):
        return []
    wide = (name for name, a in arrays.items() if a.ndim == 2 and min(a.shape) > 1)
    return [name for name in wide if "emg" in name.lower() and _kind(name) == "body"]


def _apply_attributes(stream: Series, own: Mapping[str, Any], path: Path) -> None:
    if (rate := rate_in(own, (*TARGET_RATES, *RATES), path)) is not None:
        stream.sfreq, stream.own_device = rate, stream.rank == Rank.NEVER
    unit = str(own.get("unit", own.get("units"))).lower()
    for channel in stream.channels:
        channel.signal_gain = MICROVOLTS.get(unit, 1.0)


def _apply_starts(streams: list[Series], described: Described) -> None:
    """Arrays whose attributes say that they began at different seconds get time stamps."""
    starts = {}
    for stream in (stream for stream in streams if stream.sfreq and stream.times is None):
        own = described.get(stream.name, {})
        start = np.asarray(next((own[key] for key in STARTS if key in own), 0.0))
        starts[stream] = float(start.item()) if start.dtype.kind in "iuf" else 0.0
    for stream, first in starts.items() if len(set(starts.values())) > 1 else ():
        stream.times = first + np.arange(stream.length) / (stream.sfreq or 1)


def _demote_minor_streams(streams: list[Series], target_sfreq: float | None) -> None:
    """Beside a long array, one of a tenth of its length or a single column is not the signal."""
    inputs = [stream for stream in streams if stream.rank > Rank.NEVER]
    brain = [s for s in inputs if s.aliases and kind_of_name(leaf_of(s.aliases[0])) in BRAIN]
    for stream in inputs:
        if brain and stream.aliases and stream not in brain:
            stream.rank = min(stream.rank, Rank.POSSIBLE)
    known = any(stream.rank > Rank.POSSIBLE for stream in inputs)
    longest = max((stream.length for stream in inputs), default=0)
    wide = any(len(s.channels) > 1 and s.length > longest / 10 for s in inputs)
    for stream in inputs:
        minor = stream.length <= longest / 10 or (wide and len(stream.channels) == 1)
        if stream.rank == Rank.POSSIBLE and minor:
            stream.rank = Rank.NEVER
        if stream.rank <= Rank.POSSIBLE and (minor or known) and stream.length != longest:
            stream.sfreq = target_sfreq
    possible = [] if known else [stream for stream in inputs if stream.rank == Rank.POSSIBLE]
    for stream in possible if len(possible) > 1 else ():
        if re.search(OF_A_BRAIN, stream.name.lower()):
            stream.rank = Rank.USUAL


def _apply_miller_units(stream: Series, locs: np.ndarray) -> None:
    for i, channel in enumerate(stream.channels):
        channel.gain = MILLER_MICROVOLTS
        if locs.shape == (len(stream.channels), 3):
            channel.position = locs[i] / 1000


def _kind(name: str) -> str:
    """What a whole variable holds, unless that could be the brain signal."""
    kind = kind_of_name(leaf_of(name)) if name else ""
    if leaf_of(name) in DATA_FIELDS and struct_of(name):
        outer = kind_of_name(leaf_of(struct_of(name)))
        # A struct called `run` or `session` says nothing about its data.
        kind = outer if outer in ("target", "body") else kind
    kind = "target" if leaf_of(name) == "index" else kind
    return kind if kind in ("target", "trigger", "time", "index", "body", "other") else ""


def _is_series(value: Any) -> bool:
    numeric = hasattr(value, "dtype") and value.dtype.kind in "biuf"
    return numeric and 0 < value.ndim <= 3 and value.size > 1


def _texts(value: Any) -> list[str]:
    """A variable as a list of names: text, or distinct whole numbers. Empty if it is neither."""
    if not isinstance(value, str | list | np.ndarray) or np.asarray(value, object).ndim > 2:
        return []
    items = np.asarray(value, object).ravel().tolist()
    texts = [item.decode(errors="replace") if isinstance(item, bytes) else item for item in items]
    if all(isinstance(text, int) for text in texts) and len(set(texts)) == len(texts) < 10_000:
        return [str(text) for text in texts]
    return [text.strip() for text in texts] if all(isinstance(t, str) for t in texts) else []
