"""BCI2000 .dat files, after "Technical Reference: BCI2000 File Format" at bci2000.org.

A text header defines states and parameters. Each sample that follows holds every channel and
then the state vector, whose states are little-endian fields of bits.
"""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

import numpy as np

from flextorch.errors import InputError, warn
from flextorch.io.checks import shorter_than_header, warn_cut_short
from flextorch.io.contents import MICROVOLTS, Channel, Contents, Rank, Series
from flextorch.io.formats.text import decoded
from flextorch.io.options import Options

FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
HERTZ = {"hz": 1.0, "khz": 1e3}
# Bytes. A header is read whole, so one that claims more than these 64 MiB counts as damaged.
MAX_HEADER = 2**26
# A wider state is passed over, which keeps the shifts in `_state_values` within 64 bits.
MAX_STATE_BITS = 32


class StateField(NamedTuple):
    """A state's place in the state vector."""

    name: str
    first_bit: int
    bits: int


def contents(path: Path, options: Options, stack: ExitStack) -> Contents:
    file, size = stack.enter_context(path.open("rb")), path.stat().st_size
    first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin-1")))
    first = {key.lower(): value for key, value in first.items()}
    counts = [first.get(key, "") for key in ("headerlen", "sourcech", "statevectorlen")]
    counts[2] = counts[2] or first.get("statevectorlength", "")
    stored = FORMATS.get(first.get("dataformat", "int16"))
    if stored is None or not all(re.fullmatch(r"[0-9]{1,12}", count) for count in counts):
        raise _damaged(path, "its first line does not give a BCI2000 header's sizes and format")
    start, n_channels, state_bytes = map(int, counts)
    signal_bytes = n_channels * np.dtype(stored).itemsize
    row_bytes = signal_bytes + state_bytes
    if start + row_bytes > size:
        raise shorter_than_header(path, start + row_bytes, size, "bytes or more")
    if not n_channels or start > MAX_HEADER or n_channels > start:
        raise _damaged(path, f"a header of {start} bytes cannot describe {n_channels} channels")
    length, rest = divmod(size - start, row_bytes)
    file.seek(0)
    states, parameters = _header(decoded(file.read(start)), state_bytes, path)

    def stored_rows(span: slice) -> np.ndarray:
        file.seek(start + span.start * row_bytes)
        chunk = file.read((span.stop - span.start) * row_bytes)
        return np.frombuffer(chunk, np.uint8).reshape(-1, row_bytes)

    def signal_rows(span: slice, columns: list[int]) -> np.ndarray:
        return stored_rows(span)[:, :signal_bytes].view(stored)[:, columns]

    def state_rows(span: slice, columns: list[int]) -> np.ndarray:
        vectors = stored_rows(span)[:, signal_bytes:]
        return np.column_stack([_state_values(vectors, states[i]) for i in columns])

    rate = parameters.get("SamplingRate")
    sfreq = _quantity(rate[0], HERTZ, "SamplingRate", path) if rate else None
    if rest:
        warn_cut_short(path, length / (sfreq or options.sfreq or 1), f"{rest} bytes of a sample")
    channels = _channels(parameters, n_channels, path)
    streams = [Series("", channels, length, signal_rows, sfreq=sfreq, features=False)]
    if states:
        named = [Channel(state.name, _state_kind(state.name)) for state in states]
        streams.append(Series("states", named, length, state_rows, Rank.NEVER, sfreq=sfreq))
    streams[0].has_names = bool(_list_parameter(parameters, "ChannelNames"))
    return Contents(str(path), streams)


def _header(
    header: str, state_bytes: int, path: Path
) -> tuple[list[StateField], dict[str, list[str]]]:
    """The states, and the words of each parameter's value by its name."""
    states, parameters, section = [], {}, ""
    for line in re.split(r"[\r\n]+", header)[1:]:
        if line.startswith("["):
            section = line.strip("[] ").lower()
        elif section.startswith("state") and line.strip():
            match = re.fullmatch(r"(\S+) +(\d{1,4}) +\S+ +(\d{1,9}) +(\d)", line.strip(), re.ASCII)
            if match is None:
                raise _damaged(path, f"{line[:60]!r} does not define a state")
            bits, position = int(match[2]), 8 * int(match[3]) + int(match[4])
            if position + bits > 8 * state_bytes:
                raise _damaged(path, f"the state {match[1]!r} lies outside the state vector")
            if 0 < bits <= MAX_STATE_BITS:
                states.append(StateField(match[1], position, bits))
        elif section.startswith("parameter"):
            head, equals, value = line.partition("=")
            if equals and head.split():
                parameters[head.split()[-1]] = value.split("//")[0].split()
    return states, parameters


def _channels(parameters: dict[str, list[str]], count: int, path: Path) -> list[Channel]:
    names = _list_parameter(parameters, "ChannelNames")[:count]
    names += [f"ch{i + 1}" for i in range(len(names), count)]
    gains, offsets = (
        _list_parameter(parameters, "SourceChGain"),
        _list_parameter(parameters, "SourceChOffset"),
    )
    if not gains or gains == ["auto"]:
        warn(f"{path} has no SourceChGain, so the signal stays in the amplifier's units.")
        gains = ["1"] * count
    offsets = ["0"] * count if offsets in ([], ["auto"]) else offsets
    if min(len(gains), len(offsets)) < count:
        raise _damaged(path, f"it has {count} channels, but fewer gains or offsets")
    channels = []
    for name, gain, offset in zip(names, gains, offsets, strict=False):
        scale = _quantity(gain, MICROVOLTS, "SourceChGain", path)
        zero = _quantity(offset, {}, "SourceChOffset", path)
        channels.append(Channel(name, gain=scale, offset=-zero * scale))
    return channels


def _list_parameter(parameters: dict[str, list[str]], name: str) -> list[str]:
    """The entries of a list, which begins with its length or with their labels in braces."""
    match = re.fullmatch(
        r"(?:([0-9]{1,9})(?= |$)|[{\[(]([^}\])]*)[}\])])(.*)", " ".join(parameters.get(name, []))
    )
    if match is None:
        return []
    count = int(match[1]) if match[1] else len(match[2].split())
    return [decoded(unquote_to_bytes(word)) for word in match[3].split()[:count]]


def _quantity(text: str, units: dict[str, float], name: str, path: Path) -> float:
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)(\D*)", text[:60])
    if match is None or (match[2] and match[2].lower() not in units):
        raise _damaged(path, f"{name} holds {text[:60]!r}, which is not a number in a known unit")
    return float(match[1]) * units.get(match[2].lower(), 1.0)


def _state_values(vectors: np.ndarray, state: StateField) -> np.ndarray:
    """(samples,) from the state vectors, which are (samples, bytes)."""
    position, bits = state.first_bit, state.bits
    spanned = vectors[:, position // 8 : (position + bits + 7) // 8].astype(np.int64)
    joined = (spanned << 8 * np.arange(spanned.shape[1])).sum(1)
    return np.asarray((joined >> position % 8) & (2**bits - 1))


def _state_kind(name: str) -> str:
    if re.fullmatch(r"Glove\d*Sensor\d+", name, re.IGNORECASE):
        return "target"
    return "trigger" if name in ("StimulusCode", "TargetCode") else "state"


def _damaged(path: Path, finding: str) -> InputError:
    return InputError(f"{path} is not a sound BCI2000 file: {finding}. Copy it again.")
