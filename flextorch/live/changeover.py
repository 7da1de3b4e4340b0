"""Calibrating on the start of a stream while it is decoded, and taking over without a gap."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from flextorch.calibration.calibrate import calibrate
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.stream import Stream
from flextorch.export.engine import Exported, OnnxStream
from flextorch.recording import Recording

Engine = Decoder | Exported


class Changeover:
    """Keeps the stream's rows until a thread has calibrated on the first `seconds` of them.

    The new decoder then gets every row that the old one got, so its next frame is the old one's.

    Args:
        prepare: Makes what runs live of the calibrated decoder.
    """

    def __init__(
        self, decoder: Decoder, seconds: float, prepare: Callable[[Decoder], Engine]
    ) -> None:
        self.seconds, self._decoder, self._prepare = seconds, decoder, prepare
        self._job: Future[tuple[Engine, Stream | OnnxStream]] | None = None
        self._report: Callable[[str], None] | None = None
        self.restart()

    def restart(self) -> None:
        """After a gap, what came before no longer leads up to the next row."""
        self._chunks: list[np.ndarray] = []
        self._rows, self._handed_over = 0, 0

    def push(
        self, chunk: np.ndarray, report: Callable[[str], None]
    ) -> tuple[Engine, Stream | OnnxStream] | None:
        """Take the rows that were just decoded. Gives the new decoder and its stream, once ready.

        Raises:
            InputError: The rows cannot be calibrated on.
        """
        self._chunks.append(chunk.copy())
        self._rows += len(chunk)
        if self._job is None and self._rows >= self.seconds * self._decoder.sfreq:
            report(f"Calibrating on the first {self.seconds:g} s. Decoding goes on meanwhile.")
            pool, self._handed_over = ThreadPoolExecutor(1), len(self._chunks)
            self._job = pool.submit(self._calibrated, np.concatenate(self._chunks))
            pool.shutdown(wait=False)
        if self._job is None or not self._job.done():
            return None
        engine, stream = self._job.result()
        stream = stream if self._handed_over else engine.open(self._tell)
        if missed := self._chunks[self._handed_over :]:
            stream.outputs(np.concatenate(missed))
        self._report = report
        return engine, stream

    def _calibrated(self, rows: np.ndarray) -> tuple[Engine, Stream | OnnxStream]:
        decoder, ready = self._decoder, bool(self._decoder.feature_names)
        recording = Recording(
            sfreq=decoder.sfreq,
            signal=None if ready else rows,
            features=rows if ready else None,
            channel_names=decoder.channel_names,
            feature_names=decoder.feature_names,
            source="the stream",
        )
        engine = self._prepare(calibrate(decoder, recording.crop(0, self.seconds)))
        stream = engine.open(self._tell)
        stream.outputs(rows)
        return engine, stream

    def _tell(self, message: str) -> None:
        """What the new decoder finds in the past was told by the old one."""
        if self._report is not None:
            self._report(message)
