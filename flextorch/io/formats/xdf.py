"""XDF, as LabRecorder writes it: streams with time stamps on one clock."""

import logging
import os
import shutil
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from flextorch.errors import InputError, require
from flextorch.io.checks import warn_cut_short
from flextorch.io.contents import Contents, Rank, Series, array_stream, unique_names
from flextorch.io.jumps import straightened
from flextorch.io.kinds import BRAIN, kind_of_name, kind_of_type
from flextorch.io.lsl_channels import declared
from flextorch.io.options import Options


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    pyxdf = require("pyxdf", "formats", f"Reading {path}")
    readable, whole = path, _bytes_in_whole_chunks(path)
    if lost := path.stat().st_size - whole:
        readable = Path(stack.enter_context(TemporaryDirectory())) / "whole.xdf"
        os.truncate(shutil.copyfile(path, readable), whole)
    logger = logging.getLogger("pyxdf")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.ERROR)
    found = Contents(str(path), [])
    for loaded in pyxdf.load_xdf(str(readable), dejitter_timestamps=False)[0]:
        info, stamps, values = loaded["info"], loaded["time_stamps"], loaded["time_series"]
        if not len(stamps):
            continue
        if isinstance(values, list) or "marker" in _text(info, "type").lower():
            labels = (str(row[0]) for row in values)
            found.events += zip(_marker_stamps(info, stamps).tolist(), labels, strict=True)
        else:
            found.streams.append(_stream(info, values, stamps))
    names = [stream.name for stream in found.streams]
    for stream, name in zip(found.streams, unique_names(names, path, "stream"), strict=True):
        if names.count(stream.name) > 1:
            stream.name, stream.aliases = (
                name if name != stream.name else f"{name}#1",
                [stream.name],
            )
    if lost:
        main = max(found.streams, key=lambda s: (s.rank, s.length), default=None)
        kept = 0.0
        if main is not None and main.times is not None:
            kept = main.length / main.sfreq if main.sfreq else float(np.ptp(main.times))
        warn_cut_short(path, kept, f"{lost} bytes of an unfinished chunk")
    return found


def _bytes_in_whole_chunks(path: Path) -> int:
    """Where the last complete chunk ends. A recorder that crashed leaves part of another."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError(f"{path} does not begin as an XDF file does. Copy it again.")
        end = file.tell()
        while width := file.read(1):
            if width[0] not in (1, 4, 8):
                if not width[0] and not file.read().strip(b"\0"):
                    break  # a crash can leave zeros in place of the last blocks
                raise InputError(f"{path} is damaged at byte {end + 1}. Copy it again.")
            following = end + 1 + width[0] + int.from_bytes(file.read(width[0]), "little")
            if following > size:
                break
            end = file.seek(following)
    return end


def _marker_stamps(info: dict[str, Any], stamps: np.ndarray) -> np.ndarray:
    """The markers' own stamps, unless they lie on a straight line to within rounding.

    Then they are that line, so that the content hash in a stored run still matches the file.
    """
    if not float(_text(info, "nominal_srate")) or not np.isfinite(stamps).all():
        return stamps
    line = straightened(stamps, np.zeros(0, int))
    return line if np.allclose(line, stamps, rtol=1e-14, atol=1e-9) else stamps


def _stream(info: dict[str, Any], values: np.ndarray, stamps: np.ndarray) -> Series:
    described = _child(_child(info, "desc"), "channels").get("channel", [])
    described = described if len(described) == values.shape[1] else []
    names = [_text(channel, "label") for channel in described]
    name, rate = _text(info, "name"), float(_text(info, "nominal_srate"))
    stream = array_stream(name, values, names if all(names) else [], times=stamps, features=False)
    stream.sfreq = rate or None
    drops = _text(_child(_child(info, "desc"), "synchronization"), "can_drop_samples")
    stream.jittery = rate > 0 and drops.lower() != "true"
    is_brain = kind_of_type(_text(info, "type")) in BRAIN
    if not is_brain and "target" in (kind_of_name(name), kind_of_name(_text(info, "type"))):
        stream.rank = Rank.NEVER
        for channel in stream.channels:
            channel.kind = "target"
        return stream
    types, units = ([_text(channel, tag) for channel in described] for tag in ("type", "unit"))
    if not is_brain:
        stream.rank = Rank.POSSIBLE if rate else Rank.NEVER
    typed = is_brain or any(kind_of_type(stated) in BRAIN for stated in types)
    for channel, own in zip(stream.channels, declared(names, types, units), strict=False):
        if typed:
            channel.kind, channel.gain = own
        else:
            channel.kind, channel.signal_gain = own.kind if own.kind == "trigger" else "", own.gain
    return stream


def _child(node: Any, tag: str) -> Any:
    """An XML element's first child of that tag, or {}. pyxdf wraps each in a list."""
    return (node.get(tag) or [None])[0] or {} if isinstance(node, dict) else {}


def _text(node: Any, tag: str) -> str:
    return str(_child(node, tag) or "")
