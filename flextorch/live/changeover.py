"""Calibrating on the start of a stream while it is decoded, and taking over without a gap."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flextorch.calibration.calibrate import calibrate
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.stream import Stream
from flextorch.errors import InputError
from flextorch.export.engine import Exported, OnnxStream
from flextorch.export.file import exported
from flextorch.live.background import Worker, in_thread
from flextorch.recording import Recording

Engine = Decoder | Exported
# The new decoder takes this many buffered chunks at once. A thread feeds it all but the last few.
CATCH_UP = 4


class Successor(NamedTuple):
    """The calibrated decoder, and a stream of it that has been fed all but the `missed` chunks."""

    engine: Engine
    stream: Stream | OnnxStream
    missed: deque[np.ndarray]

    def catch_up(self) -> None:
        chunks = [self.missed.popleft() for _ in range(min(CATCH_UP, len(self.missed)))]
        self.stream.outputs(np.concatenate(chunks))


class Changeover:
    """Buffers the stream while a worker calibrates on its first `seconds`, then swaps decoders.

    The new decoder is fed every row that the old one got. Its state has then caught up, and its
    next frame is the one that the old decoder would have given next.

    Args:
        folder: Where the new decoder is saved.
        onnx: Whether it is exported, to run in ONNX Runtime.

    Attributes:
        job: The calibration, once it has begun.
    """

    def __init__(
        self, decoder: Decoder, seconds: float, worker: Worker, folder: Path, onnx: bool = False
    ) -> None:
        self.seconds, self._decoder, self._worker = seconds, decoder, worker
        self._folder, self._onnx = folder, onnx
        self.job: Future[tuple[Successor, list[str]]] | None = None
        self._new: Successor | None = None
        self._report: Callable[[str], None] | None = None
        self.restart()

    def restart(self) -> None:
        """Empty the buffer after a gap. A calibration that has begun goes on."""
        self._chunks: deque[np.ndarray] = deque()
        self._rows = 0

    def push(self, chunk: np.ndarray, report: Callable[[str], None]) -> Successor | None:
        """Buffer the rows that were just decoded. Returns the successor once it has caught up.

        Raises:
            InputError: The rows cannot be calibrated on.
        """
        self._chunks.append(chunk.copy())
        self._rows += len(chunk)
        if self.job is None and self._rows >= self.seconds * self._decoder.sfreq:
            report(f"Calibrating on the first {self.seconds:g} s. Decoding goes on meanwhile.")
            self.job = in_thread(self._calibrate, list(self._chunks))
        if self.job is None or not self.job.done():
            return None
        if self._new is None:
            self._new, messages = self.job.result()
            for message in messages:
                report(message)
        if self._new.missed is not self._chunks:  # A gap has come since, so its state is stale.
            self._new = self._opened(self._new.engine)
        self._new.catch_up()
        if self._chunks:
            return None
        self._report = report
        return self._new

    def _calibrate(self, chunks: list[np.ndarray]) -> tuple[Successor, list[str]]:
        old, rows, features = self._decoder, np.concatenate(chunks), self._decoder.feature_names
        recording = Recording(
            sfreq=old.sfreq,
            signal=None if features else rows,
            features=rows if features else None,
            channel_names=old.channel_names,
            feature_names=features,
            source="the stream",
        )
        new, warnings = self._worker.call(calibrated, old, recording.crop(0, self.seconds))
        messages = [*warnings, new.about["calibrations"][-1]["summary"], self._saved(new)]
        content = self._worker.call(_as_onnx, new).value if self._onnx else None
        successor = self._opened(new if content is None else Exported(content, "The export"))
        while len(successor.missed) > CATCH_UP:
            successor.catch_up()
        return successor, messages

    def _saved(self, new: Decoder) -> str:
        paths = (self._folder / f"calibrated{number}.safetensors" for number in count(1))
        try:
            new.save(path := next(path for path in paths if not path.exists()))
        except InputError as error:
            return f"The calibrated decoder is used, but is not saved. {error}"
        return f"The calibrated decoder is saved as {path}."

    def _opened(self, engine: Engine) -> Successor:
        return Successor(engine, engine.open(self._report_once_live), self._chunks)

    def _report_once_live(self, message: str) -> None:
        """Drop messages about the buffered rows, which the old decoder has already reported."""
        if self._report is not None:
            self._report(message)


def calibrated(decoder: Decoder, recording: Recording | list[Recording]) -> Decoder:
    """As `calibrate`, but one that says that it has failed is a refusal: nothing takes over."""
    new = calibrate(decoder, recording)
    if (record := new.about["calibrations"][-1])["failed"]:
        raise InputError(record["summary"])
    return new


def _as_onnx(decoder: Decoder) -> bytes:
    return exported(decoder).content
