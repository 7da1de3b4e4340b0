"""Any HDF5 file: its groups are read like MATLAB's structs, and attributes like their fields."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flextorch.io.checks import check_size
from flextorch.io.contents import Contents
from flextorch.io.formats import gtec, text, variables
from flextorch.io.options import Options
from flextorch.numerics.pieces import PIECE


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    file = stack.enter_context(h5py.File(path, "r"))
    if gtec.SAMPLES in file and gtec.TASK in file:
        return gtec.contents_of(file, path, options)
    values, described = _attributes(file), {}

    def visit(place: str, item: Any) -> None:
        name = place.replace("/", ".")
        if isinstance(item, h5py.Group):
            values.update({f"{name}.{key}": own for key, own in _attributes(item).items()})
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            check_size(path, f"'{place}'", item.shape)
            large = item.ndim == 2 and item.size > PIECE and item.dtype.kind in "biuf"
            values[name], described[name] = item if large else _plain(item[()]), _attributes(item)

    file.visititems(visit)
    found = variables.contents(path, values, options, described)
    for stream in found.streams:
        if "." in stream.name:
            slashed = [name.replace(".", "/") for name in (stream.name, *stream.aliases)]
            stream.aliases = [*stream.aliases, *slashed, *(f"/{name}" for name in slashed)]
    return found


def _attributes(item: Any) -> dict[str, Any]:
    """By their names in lower case. A list of numbers among them is a setting, and no recording."""
    found = {key.lower(): _plain(value) for key, value in item.attrs.items()}
    if "rate" in found:
        found.setdefault("fs", found["rate"])
    return {
        k: v.tolist() if isinstance(v, np.ndarray) and v.size > 1 else v for k, v in found.items()
    }


def _plain(value: Any) -> Any:
    return text.decoded(value) if isinstance(value, bytes) else value
