"""The continuous recordings that BIDS keeps beside a run, such as a glove in `_physio.tsv.gz`."""

import gzip
import math
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from flextorch.errors import InputError
from flextorch.io.checks import MAX_BYTES, check_size
from flextorch.io.contents import Contents, Rank, Series, array_stream
from flextorch.io.formats import text
from flextorch.io.formats.inheritance import metadata
from flextorch.io.options import Options

ENDING = ".tsv.gz"
# Bytes of memory allowed for each byte of text, which becomes Python numbers before an array.
PARSED_BYTES = 16


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    return Contents(str(path), [stream_of(path)])


def stream_of(path: Path) -> Series:
    *entities, suffix = path.name[: -len(ENDING)].split("_")
    stated = metadata(path, f"{suffix}.json")
    names, rate, start = (stated.get(key) for key in ("Columns", "SamplingFrequency", "StartTime"))
    numbers = all(isinstance(value, int | float) for value in (rate, start))
    if not (isinstance(names, list) and numbers and rate and start is not None and rate > 0):
        raise InputError(
            f"{path} needs a JSON sidecar that gives its Columns, SamplingFrequency and StartTime. "
            "If it is a plain table, unpack it."
        )
    with gzip.open(path) as file:
        content = file.read(MAX_BYTES // PARSED_BYTES + 1)
    check_size(path, "the table", [len(content)], PARSED_BYTES)
    rows = []
    for line, cells in text.rows_of(text.decoded(content).rstrip("\r\n").splitlines(), "\t"):
        if len(names) > 1 and len(cells) < len(names) and text.is_blank(cells):
            continue
        cells = cells[: len(names)] if text.is_blank(cells[len(names) :]) else cells
        values = [text.number(cell, ",.") for cell in cells] or [math.nan] * len(names)
        if line == 1 and cells == names:
            continue
        if len(values) != len(names) or None in values:
            raise InputError(
                f"{path}: line {line} is not {len(names)} numbers between tabs, as its Columns say."
            )
        rows.append(values)
    label = next((e.partition("-")[2] for e in entities if e.startswith("recording-")), suffix)
    table = np.array(rows, float).reshape(-1, len(names))
    stream = array_stream(label, table, list(map(str, names)), rank=Rank.NEVER, features=False)
    stream.sfreq, stream.times = float(rate), start + np.arange(len(rows)) / rate
    stream.own_device = stream.relative_times = True
    return stream
