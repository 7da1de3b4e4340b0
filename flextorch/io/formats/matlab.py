"""MATLAB files, v5 and v7.3: variables, structs, cell arrays by subject, and FieldTrip data."""

import struct
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pymatreader import read_mat
from scipy.io import whosmat

from flextorch.errors import InputError
from flextorch.io.checks import check_size, listing, shorter_than_header, truncated
from flextorch.io.contents import Contents, Rank, array_stream
from flextorch.io.formats import variables
from flextorch.io.options import Options
from flextorch.numerics.pieces import PIECE

# The text and the byte-order mark at the start of a v5 file.
HEADER_BYTES = 128
# Values from which a cell, and a matrix, may be a recording and not a table of settings.
MIN_CELL_SIZE, MIN_MATRIX_SIZE = 100, 1000


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    flat: dict[str, Any] = {}
    fieldtrip: dict[str, dict[str, Any]] = {}
    cells: dict[str, list[np.ndarray]] = {}

    def visit(name: str, value: Any) -> None:
        if isinstance(value, dict) and {"trial", "label"} <= value.keys():
            fieldtrip[name] = value
        elif isinstance(value, dict):
            # pymatreader gives the variables of a v7.3 file in an order that varies.
            for key, item in sorted(value.items()):
                if not key.startswith(("__", "cfg")):
                    visit(f"{name}.{key}" if name else key, item)
        elif isinstance(value, list) and value and all(map(_is_array, value)):
            cells[name] = value
        else:
            flat[name] = value

    visit("", _load(path, stack))
    by_subject = [
        name for name, cell in cells.items() if max(item.size for item in cell) > MIN_CELL_SIZE
    ]
    for name in by_subject:
        count = len(cells[name])
        if count == 1 or (options.subject and options.subject <= count):
            flat[name] = cells[name][(options.subject or 1) - 1 if count > 1 else 0]
        elif options.subject or not (fieldtrip or any(_is_matrix(v) for v in flat.values())):
            raise InputError(
                f"{path}: {listing(by_subject)} hold a cell for each of {count} subjects. Choose "
                f"one with subject=1 to subject={count} (data.subject when training)."
            )
    found = variables.contents(path, flat, options)
    for name, data in fieldtrip.items():
        _add_fieldtrip(found, name, data, options.signal in (None, name))
    return found


def _load(path: Path, stack: ExitStack) -> dict[str, Any]:
    """Every variable. The large matrices of a v7.3 file stay on disk, to be read in chunks."""
    large, names = {}, None
    if h5py.is_hdf5(path):
        file = stack.enter_context(h5py.File(path, "r"))
        file.visititems(lambda name, item: _check_dataset(path, name, item))
        for name, item in file.items():
            if isinstance(item, h5py.Dataset) and _is_matrix(item) and item.size > PIECE:
                large[name] = item
        names = [name for name in file if name not in large and not name.startswith("#")]
        if not names:
            return large
    else:
        check_elements(path)
        for name, shape, _ in whosmat(path):
            check_size(path, f"'{name}'", shape)
    with warnings.catch_warnings():
        # It warns about each MATLAB object that it cannot convert, none of which is needed.
        warnings.simplefilter("ignore")
        return {**read_mat(str(path), variable_names=names, ignore_fields=["cfg"]), **large}


def _check_dataset(path: Path, name: str, item: Any) -> None:
    if isinstance(item, h5py.Dataset):
        check_size(path, f"'{name}'", item.shape or ())


def check_elements(path: Path) -> None:
    """Refuse a truncated v5 file: each variable begins with its length, which must fit."""
    if h5py.is_hdf5(path):
        return
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
        if header[-2:] not in (b"IM", b"MI"):
            if header.startswith(b"MATLAB"):
                raise truncated(path, "it ends within its header")
            return
        if header.startswith(b"MATLAB 7.3"):
            raise truncated(path, "it has a v7.3 header and no data")
        while tag := file.read(8):
            if len(tag) < 8:
                raise truncated(path, "it ends within a variable")
            _, length = struct.unpack("<II" if header[-2:] == b"IM" else ">II", tag)
            if file.seek(length, 1) > size:
                raise shorter_than_header(path, file.tell(), size, "bytes")


def _add_fieldtrip(found: Contents, name: str, data: dict[str, Any], is_signal: bool) -> None:
    """Add FieldTrip data as a stream: the trials end to end, each with a break and an event."""
    labels = [str(label) for label in np.atleast_1d(data["label"])]
    listed = data["trial"] if isinstance(data["trial"], list) else [data["trial"]]
    trials = [np.atleast_2d(trial) for trial in listed]
    if any(trial.ndim != 2 or len(trial) != len(labels) for trial in trials):
        raise InputError(
            f"{found.source}: the trials of '{name}' are not ({len(labels)} labels x samples). "
            "Save FieldTrip raw data, as ft_preprocessing returns it."
        )
    sfreq = data.get("fsample")
    if sfreq is None:
        time = data["time"][0] if isinstance(data["time"], list) else data["time"]
        sfreq = round((len(time) - 1) / (time[-1] - time[0]), 6)
    joined = np.hstack(trials) if len(trials) > 1 else trials[0]
    details = {"sfreq": float(sfreq), "rank": Rank.NATIVE, "features": False}
    found.streams.append(array_stream(name, joined, labels, transposed=True, **details))
    if is_signal and len(trials) > 1:
        starts = (np.cumsum([0, *(t.shape[1] for t in trials[:-1])]) / float(sfreq)).tolist()
        info = np.asarray(data.get("trialinfo", []))
        codes = info.reshape(len(trials), -1)[:, 0] if len(info) == len(trials) else None
        marks = ["trial"] * len(trials) if codes is None else [f"{code:g}" for code in codes]
        found.events, found.breaks = list(zip(starts, marks, strict=True)), starts[1:]


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | h5py.Dataset) and value.dtype.kind in "biuf"


def _is_matrix(value: Any) -> bool:
    return _is_array(value) and value.ndim == 2 and value.size > MIN_MATRIX_SIZE
