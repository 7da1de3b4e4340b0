"""From timestamped chunks to timestamped outputs, whatever the stream does in between."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flextorch.cleaning.faults import Fault
from flextorch.decoding.matching import unit_mismatch
from flextorch.errors import InputError
from flextorch.live.changeover import Changeover, Engine
from flextorch.live.losses import SampleLoss

# Seconds of signal before a lasting problem is reported again, so that it cannot fill the screen.
REPORT_EVERY = 5.0


@dataclass
class Counts:
    """Totals so far: rows received, frames given, rows lost, and NaN or infinite values."""

    samples: int = 0
    frames: int = 0
    dropped: int = 0
    invalid: int = 0


class Relay:
    """Decodes chunks, and stamps each output with the time of its frame's last sample.

    Attributes:
        engine, signature: Of the decoder that runs now.
        changed_at: The stamp of the last row that the old decoder got before a changeover.
    """

    def __init__(
        self,
        decoder: Engine,
        report: Callable[[str], None],
        changeover: Changeover | None = None,
    ) -> None:
        self._changeover, self.changed_at = changeover, -np.inf
        self.engine, self.signature, self.counts = decoder, decoder.signature, Counts()
        self._report, self._losses = report, SampleLoss(self.signature.sfreq)
        self._next_report: dict[str, int] = {}
        self.restart()

    @property
    def rows_wanted(self) -> int:
        """How many more rows complete the next frame."""
        return self._rows_to_frame

    def push(self, chunk: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Decode (rows, ...) into (frames, outputs, 1 + details) and each frame's timestamp."""
        self._count(chunk, stamps)
        gaps = self._losses.long_gaps(stamps)
        if self._losses.lost > self.counts.dropped:
            self.counts.dropped = self._losses.lost
            self._report_at_intervals(
                "gap", f"The stream has dropped {self.counts.dropped} samples so far."
            )

        parts, start = [], 0
        for cut, seconds in gaps:
            parts.append(self._decode(chunk[start:cut], stamps[start:cut]))
            # What the decoder remembers no longer bears on the signal.
            self._report(f"After a gap of {seconds:.1f} s the decoder starts afresh.")
            self.restart()
            start = cut
        parts.append(self._decode(chunk[start:], stamps[start:]))
        outputs, times = zip(*parts, strict=True)
        return np.concatenate(outputs), np.concatenate(times)

    @property
    def bad_channels(self) -> list[str]:
        """The channels that the decoder's repair is replacing at the moment."""
        return [] if self._stream.log is None else self._stream.log.bad_now

    @property
    def faults(self) -> list[Fault]:
        """All that it finds at the moment."""
        return [] if self._stream.log is None else self._stream.log.ongoing

    @property
    def is_calibrating(self) -> bool:
        """Whether a calibration was asked for, and has neither taken over nor failed yet."""
        return self._changeover is not None

    def restart(self) -> None:
        """Forget the signal so far, and check what comes as at the start."""
        self._first_second: list[np.ndarray] | None = []
        self._stream = self.engine.open(self._report)
        if self._changeover is not None:
            self._changeover.restart()
        self._rows_to_frame = self.signature.window
        # Times of the frames whose outputs a decoder with a look-ahead has yet to give.
        self._pending_stamps = np.empty(0)

    def _decode(self, chunk: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._check_amplitude(chunk)
        ends = stamps[self._rows_to_frame - 1 :: self.signature.hop]
        self._rows_to_frame += len(ends) * self.signature.hop - len(stamps)
        outputs, waiting = self._stream.outputs(chunk), np.concatenate([self._pending_stamps, ends])
        self._pending_stamps = waiting[len(outputs) :]
        self.counts.frames += len(outputs)
        if len(stamps):
            self._change_over(chunk, stamps[-1])
        return outputs, waiting[: len(outputs)]

    def _change_over(self, chunk: np.ndarray, stamp: float) -> None:
        """Feed the calibration, and switch to its decoder when that is ready."""
        try:
            if self._changeover is None or not (new := self._changeover.push(chunk, self._report)):
                return
            self.engine, self._stream = new.engine, new.stream
            self.signature, self.changed_at = self.engine.signature, stamp
            self._report("Calibrated: the new decoder has taken over.")
        except (InputError, RuntimeError) as error:
            self._report(f"Not calibrated: {error} The old decoder goes on.")
        self._changeover = None

    def _count(self, chunk: np.ndarray, stamps: np.ndarray) -> None:
        self.counts.samples += len(stamps)
        if invalid := int((~np.isfinite(chunk)).sum()):
            self.counts.invalid += invalid
            self._report_at_intervals(
                "invalid",
                f"The stream has sent {self.counts.invalid} NaN or infinite values so far. Each is "
                "replaced by its channel's latest good value.",
            )

    def _check_amplitude(self, chunk: np.ndarray) -> None:
        """Once a second of signal is in, say if its size suggests another unit than in training."""
        if self._first_second is None:
            return
        self._first_second.append(chunk)
        if sum(map(len, self._first_second)) < self.signature.sfreq:
            return
        rows, self._first_second = np.concatenate(self._first_second), None
        if ratio := unit_mismatch(rows, self.signature.amplitude):
            self._report(
                f"The stream's amplitude is {ratio:.3g} times that of training, so its unit "
                "is probably another. Correct it with --scale."
            )

    def _report_at_intervals(self, kind: str, message: str) -> None:
        if self.counts.samples >= self._next_report.get(kind, 0):
            self._next_report[kind] = self.counts.samples + round(
                REPORT_EVERY * self.signature.sfreq
            )
            self._report(message)
