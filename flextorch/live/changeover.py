"""Calibrating on the start of a stream while it is decoded, and taking over without a gap."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from flextorch.calibration.calibrate import calibrate
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.stream import Stream
from flextorch.export.engine import Exported, OnnxStream
from flextorch.recording import Recording

Engine = Decoder | Exported


class Successor(NamedTuple):
    """The calibrated decoder, and a stream of it that has been fed the buffered rows."""

    engine: Engine
    stream: Stream | OnnxStream


class Changeover:
    """Buffers the stream while a thread calibrates on its first `seconds`, then swaps decoders.

    The new decoder is fed every row that the old one got. Its state has then caught up, and its
    next frame is the one that the old decoder would have given next.

    Args:
        prepare: Turns the calibrated decoder into what runs live, such as its ONNX export.
    """

    def __init__(
        self, decoder: Decoder, seconds: float, prepare: Callable[[Decoder], Engine]
    ) -> None:
        self.seconds, self._decoder, self._prepare = seconds, decoder, prepare
        self._job: Future[Successor] | None = None
        self._report: Callable[[str], None] | None = None
        self.restart()

    def restart(self) -> None:
        """Empty the buffer after a gap. A calibration that has begun goes on."""
        self._chunks: list[np.ndarray] = []
        self._rows, self._chunks_in_job = 0, 0

    def push(self, chunk: np.ndarray, report: Callable[[str], None]) -> Successor | None:
        """Buffer the rows that were just decoded. Returns the successor once it is ready.

        Raises:
            InputError: The rows cannot be calibrated on.
        """
        self._chunks.append(chunk.copy())
        self._rows += len(chunk)
        if self._job is None and self._rows >= self.seconds * self._decoder.sfreq:
            report(f"Calibrating on the first {self.seconds:g} s. Decoding goes on meanwhile.")
            pool, self._chunks_in_job = ThreadPoolExecutor(1), len(self._chunks)
            self._job = pool.submit(self._calibrate, np.concatenate(self._chunks))
            pool.shutdown(wait=False)
        if self._job is None or not self._job.done():
            return None
        engine, stream = self._job.result()
        if not self._chunks_in_job:  # A gap has come since, so that stream's state is stale.
            stream = engine.open(self._report_once_live)
        if missed := self._chunks[self._chunks_in_job :]:
            stream.outputs(np.concatenate(missed))
        self._report = report
        return Successor(engine, stream)

    def _calibrate(self, rows: np.ndarray) -> Successor:
        decoder, features = self._decoder, bool(self._decoder.feature_names)
        recording = Recording(
            sfreq=decoder.sfreq,
            signal=None if features else rows,
            features=rows if features else None,
            channel_names=decoder.channel_names,
            feature_names=decoder.feature_names,
            source="the stream",
        )
        engine = self._prepare(calibrate(decoder, recording.crop(0, self.seconds)))
        stream = engine.open(self._report_once_live)
        stream.outputs(rows)
        return Successor(engine, stream)

    def _report_once_live(self, message: str) -> None:
        """Drop messages about the buffered rows, which the old decoder has already reported."""
        if self._report is not None:
            self._report(message)
