"""XDF, as LabRecorder writes it: streams with time stamps on one clock."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from flextorch.errors import InputError, require
from flextorch.io.checks import overclaimed
from flextorch.io.contents import MICROVOLTS, Contents, Rank, Series, array_stream
from flextorch.io.kinds import BRAIN, kind_of_name, kind_of_type
from flextorch.io.options import Options


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    pyxdf = require("pyxdf", "formats", f"Reading {path}")
    _check_chunks(path)
    logger = logging.getLogger("pyxdf")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.ERROR)
    found = Contents(str(path), [])
    for loaded in pyxdf.load_xdf(str(path))[0]:
        info, stamps, values = loaded["info"], loaded["time_stamps"], loaded["time_series"]
        if not len(stamps):
            continue
        if isinstance(values, list) or "marker" in _text(info, "type").lower():
            labels = (str(row[0]) for row in values)
            found.events += zip(stamps.tolist(), labels, strict=True)
        else:
            found.streams.append(_stream(info, values, stamps))
    return found


def _check_chunks(path: Path) -> None:
    """pyxdf reads what there is of a short file, which would hide that the rest is lost."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError(f"{path} does not begin as an XDF file does. Copy it again.")
        while width := file.read(1):
            if width[0] not in (1, 4, 8):
                raise InputError(f"{path} is damaged at byte {file.tell()}. Copy it again.")
            start = file.tell() + width[0]
            if (end := start + int.from_bytes(file.read(width[0]), "little")) > size:
                raise overclaimed(path, end, size, "bytes")
            file.seek(end)


def _stream(info: dict[str, Any], values: np.ndarray, stamps: np.ndarray) -> Series:
    described = _child(_child(info, "desc"), "channels").get("channel", [])
    described = described if len(described) == values.shape[1] else []
    names = [_text(channel, "label") for channel in described]
    name, rate = _text(info, "name"), float(_text(info, "nominal_srate"))
    stream = array_stream(name, values, names if all(names) else [], times=stamps, features=False)
    stream.sfreq = rate or None
    if kind_of_type(_text(info, "type")) in BRAIN:
        for channel, details in zip(stream.channels, described, strict=False):
            channel.gain = MICROVOLTS.get(_text(details, "unit").lower(), 1.0)
            kind = kind_of_type(_text(details, "type"))
            # Many drivers call every channel EEG, so the name knows better.
            channel.kind = "" if kind == "eeg" else kind
    elif "target" in (kind_of_name(name), kind_of_name(_text(info, "type"))):
        stream.rank = Rank.NEVER
        for channel in stream.channels:
            channel.kind = "target"
    else:
        stream.rank = Rank.POSSIBLE if rate else Rank.NEVER
    return stream


def _child(node: Any, tag: str) -> Any:
    """pyxdf gives each XML element as a list, which holds None if the element is empty."""
    return (node.get(tag) or [None])[0] or {} if isinstance(node, dict) else {}


def _text(node: Any, tag: str) -> str:
    return str(_child(node, tag) or "")
