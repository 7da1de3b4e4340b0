"""Recording the signal, the markers and the outputs on one clock: that of the signal's rows."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flextorch.errors import InputError
from flextorch.live.brainvision import SEGMENT, GrowingFile
from flextorch.live.description import Layout, distinct
from flextorch.live.guard import Frame
from flextorch.live.losses import LONG_GAP
from flextorch.live.lsl import Chunk
from flextorch.system import files

# Seconds between two flushes to the disk itself, which is what a power cut can lose.
SYNC_SECONDS = 0.5
# The stamps of this many seconds are kept, to place a marker that comes late or lasted long.
REMEMBERED_SECONDS = 600.0


class Marker(NamedTuple):
    """`kind` is one of BrainVision's types, and `start` and `stop` are on the clock of the rows."""

    kind: str
    label: str
    start: float
    stop: float


class Recorder:
    """Writes NAME.vhdr, with every channel of the stream, and NAME_outputs.vhdr beside it.

    The second has a row for each row of the first, with the latest frame, its status, and the
    row's time stamp. A thread does the writing, so a slow disk holds up no frame.

    Attributes:
        error: Why the recording has ended early. What came before it stays readable.
    """

    def __init__(self, header: Path, layout: Layout, outputs: Sequence[str], note: str) -> None:
        self.header, self.layout, self._outputs, self._note = header, layout, list(outputs), note
        self.error: InputError | None = None
        self._tasks: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._files: list[GrowingFile] = []
        self._open_files = ExitStack()
        self._held = np.zeros(len(outputs) + 1)
        self._stamps: deque[np.ndarray] = deque()
        self._waiting: list[Marker] = []
        self._rows, self._first_stamp, self._latest = 0, 0.0, -np.inf
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    def append(self, piece: Chunk, frame: Frame | None) -> None:
        """`frame` is the one that the piece's last row completes."""
        self._put(partial(self._append, piece, frame))

    def mark(self, marker: Marker) -> None:
        """It is written once the rows have come on which it lies."""
        self._put(lambda: self._waiting.append(marker))

    def close(self) -> None:
        """Wait until everything is on the disk."""
        self._tasks.put(None)
        self._thread.join()

    def _put(self, task: Callable[[], None]) -> None:
        if self.error is None:
            self._tasks.put(task)

    def _write(self) -> None:
        synced = time.monotonic()
        try:
            with self._open_files:
                while task := self._tasks.get():
                    task()
                    self._place_markers(self._latest)
                    if time.monotonic() - synced > SYNC_SECONDS:
                        synced = self._sync()
                self._place_markers(np.inf)
                self._sync()
        except InputError as error:
            self.error = error
        except OSError as error:
            self.error = files.unwritable(self.header, error)

    def _sync(self) -> float:
        for file in self._files:
            file.sync()
        return time.monotonic()

    def _open(self) -> None:
        layout, names = self.layout, distinct([*self._outputs, "status", "time"])
        comment = f"{self._note} The first row has the LSL time {self._first_stamp:.6f} s.".strip()
        units = ["µV" if electrode else "n/a" for electrode in layout.electrodes]
        for header, channels in (
            (self.header, list(zip(layout.names, layout.gains, units, strict=True))),
            (outputs_beside(self.header), [(name, 1.0, "n/a") for name in names]),
        ):
            file = GrowingFile(header, layout.sfreq, channels, comment)
            self._files.append(self._open_files.enter_context(closing(file)))

    def _append(self, piece: Chunk, frame: Frame | None) -> None:
        stamps = piece.stamps
        if not self._files:
            self._first_stamp = self._latest = stamps[0]
            self._open()
        held = np.tile(self._held, (len(stamps), 1))
        if frame is not None:
            self._held = held[-1] = np.append(frame.outputs[:, 0], not frame.doubt)
        self._files[0].append(piece.raw)
        self._files[1].append(np.column_stack([held, stamps - self._first_stamp]))
        pauses = np.diff(stamps, prepend=self._latest) > LONG_GAP + 1 / self.layout.sfreq
        for row in np.flatnonzero(pauses).tolist():
            self._mark(SEGMENT, "", self._rows + row, 1)
        self._rows, self._latest = self._rows + len(stamps), stamps[-1]
        self._stamps.append(stamps)
        while self._stamps[0][-1] < self._latest - REMEMBERED_SECONDS:
            self._stamps.popleft()

    def _place_markers(self, until: float) -> None:
        if not self._rows:
            return
        for marker in [marker for marker in self._waiting if marker.stop <= until]:
            self._waiting.remove(marker)
            if marker.start <= self._latest and marker.stop >= self._first_stamp:
                first = self._row_at(marker.start)
                self._mark(marker.kind, marker.label, first, self._row_at(marker.stop) - first)

    def _row_at(self, stamp: float) -> int:
        """The row whose stamp is nearest, or else the first after a pause."""
        row, half = self._rows, 0.5 / self.layout.sfreq
        for stamps in reversed(self._stamps):
            row -= (later := int((stamps >= stamp - half).sum()))
            if later < len(stamps):
                break
        return min(row, self._rows - 1)

    def _mark(self, kind: str, label: str, row: int, length: int) -> None:
        for file in self._files:
            file.mark(kind, label, row, length)


def outputs_beside(header: Path) -> Path:
    return header.with_stem(f"{header.stem}_outputs")


def unused_header(folder: Path, stem: str) -> Path:
    """Claim STEM1.vhdr, STEM2.vhdr or the first after them that is free, so nothing is replaced.

    Raises:
        InputError: The folder cannot be written to.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for header in (folder / f"{stem}{number}.vhdr" for number in count(1)):
            if not any(folder.glob(f"{header.stem}[._]*")):
                break
        header.with_suffix(".eeg").touch(exist_ok=False)
    except OSError as error:
        raise files.unwritable(folder, error) from error
    return header
