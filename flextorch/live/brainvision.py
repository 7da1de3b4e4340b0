"""Writing a BrainVision recording that can be opened at any moment while it grows."""

import os
from collections.abc import Sequence
from contextlib import suppress
from io import FileIO
from pathlib import Path

import numpy as np

from flextorch.system import files
from flextorch.system.console import printable

# The header, the markers and the samples.
SUFFIXES = ".vhdr", ".vmrk", ".eeg"
# The types of marker that the format has, and that readers act on.
STIMULUS, COMMENT, BAD, SEGMENT = "Stimulus", "Comment", "Bad Interval", "New Segment"


class GrowingFile:
    """The header states no length, and the other two files only ever gain whole rows and lines.

    Args:
        header: The path of the .vhdr file. None of the three files may exist.
        channels: Each one's name, the factor from its stored values to its unit, and that unit.
    """

    def __init__(
        self, header: Path, sfreq: float, channels: Sequence[tuple[str, float, str]], comment: str
    ) -> None:
        markers, samples = (header.with_suffix(suffix) for suffix in SUFFIXES[1:])
        common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={samples.name}\n"
        entries = "".join(
            f"Ch{number}={_field(name)},,{gain!r},{unit}\n"
            for number, (name, gain, unit) in enumerate(channels, 1)
        )
        files.write(
            markers,
            f"Brain Vision Data Exchange Marker File, Version 1.0\n\n{common}\n"
            f"[Marker Infos]\nMk1={SEGMENT},,1,1,0\n",
        )
        files.write(samples, b"")
        files.write(
            header,
            f"Brain Vision Data Exchange Header File Version 1.0\n\n{common}"
            f"MarkerFile={markers.name}\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
            f"NumberOfChannels={len(channels)}\nSamplingInterval={1e6 / sfreq!r}\n\n"
            f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]\n{entries}\n"
            f"[Comment]\n{printable(comment)}\n",
        )
        self._markers, self._samples, self._count = FileIO(markers, "a"), FileIO(samples, "a"), 1

    def append(self, rows: np.ndarray) -> None:
        with np.errstate(over="ignore"):
            _append(self._samples, rows.astype("<f4").tobytes(), 4 * rows.shape[1])

    def mark(self, kind: str, label: str, row: int, length: int) -> None:
        """`row` counts from 0."""
        self._count += 1
        line = f"Mk{self._count}={kind},{_field(label)},{row + 1},{max(1, length)},0\n".encode()
        _append(self._markers, line, len(line))

    def sync(self) -> None:
        for file in (self._samples, self._markers):
            os.fsync(file.fileno())

    def close(self) -> None:
        self._samples.close()
        self._markers.close()


def _append(file: FileIO, content: bytes, unit: int) -> None:
    """If the disk fills, take back the part of a row or line, on which a reader would fail."""
    done = 0
    try:
        while done < len(content):
            done += file.write(content[done:])
    except OSError:
        with suppress(OSError):
            file.truncate(file.tell() - done % unit)
        raise


def _field(text: str) -> str:
    return printable(text).strip().replace(",", r"\1")
