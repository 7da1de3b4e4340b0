"""From timestamped chunks to timestamped outputs, whatever the stream does in between."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flextorch.decoding.decoder import Decoder, Stream
from flextorch.decoding.matching import unit_mismatch

# Timestamps this much further apart than the rate implies mean lost samples, and not jitter.
GAP_SECONDS, GAP_SAMPLES = 0.02, 2.5
# After a gap this long, what the decoder remembers no longer bears on the signal.
RESTART_SECONDS = 1.0
# A problem that goes on is reported again after this many seconds of signal.
REPORT_EVERY = 5.0


@dataclass
class Counts:
    samples: int = 0
    frames: int = 0
    dropped: int = 0
    invalid: int = 0


class Relay:
    """Decodes chunks, and stamps each output with the time of its frame's last sample."""

    def __init__(self, decoder: Decoder, report: Callable[[str], None]) -> None:
        self.decoder, self.counts = decoder, Counts()
        self._report = report
        self._reported: dict[str, int] = {}
        self._latest: float | None = None
        self._opening: list[np.ndarray] | None = []
        self._restart()

    @property
    def rows_wanted(self) -> int:
        """How many more rows complete the next frame."""
        return self._until_frame

    def push(self, chunk: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(rows, ...) and a timestamp for each -> (frames, outputs) and a timestamp for each."""
        self._inspect(chunk, stamps)
        steps = np.diff(stamps, prepend=stamps[:1] if self._latest is None else self._latest)
        excess = steps - 1 / self.decoder.sfreq
        gaps = np.flatnonzero(excess > max(GAP_SECONDS, GAP_SAMPLES / self.decoder.sfreq))
        if len(gaps):
            self.counts.dropped += round(excess[gaps].sum() * self.decoder.sfreq)
            self._problem("gap", f"The stream has dropped {self.counts.dropped} samples so far.")

        parts, start = [], 0
        for cut in gaps[excess[gaps] > RESTART_SECONDS].tolist():
            parts.append(self._decode(chunk[start:cut], stamps[start:cut]))
            self._report(f"After a gap of {excess[cut]:.1f} s the decoder starts afresh.")
            self._restart()
            start = cut
        parts.append(self._decode(chunk[start:], stamps[start:]))
        self._latest = stamps[-1] if len(stamps) else self._latest
        outputs, times = zip(*parts, strict=True)
        return np.concatenate(outputs), np.concatenate(times)

    def _restart(self) -> None:
        self._stream = Stream(self.decoder, self._report)
        self._until_frame = self.decoder.extractor.window
        # Times of the frames whose outputs a decoder with a look-ahead has yet to give.
        self._waiting = np.empty(0)

    def _decode(self, chunk: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ends = stamps[self._until_frame - 1 :: self.decoder.extractor.hop]
        self._until_frame += len(ends) * self.decoder.extractor.hop - len(stamps)
        outputs = self._stream.push(chunk)
        times, self._waiting = np.split(np.concatenate([self._waiting, ends]), [len(outputs)])
        self.counts.frames += len(outputs)
        return outputs, times

    def _inspect(self, chunk: np.ndarray, stamps: np.ndarray) -> None:
        self.counts.samples += len(stamps)
        if invalid := int((~np.isfinite(chunk)).sum()):
            self.counts.invalid += invalid
            self._problem(
                "invalid",
                f"The stream has sent {self.counts.invalid} NaN or infinite values so far. Each is "
                "replaced by its channel's latest good value.",
            )
        if self._opening is not None and len(chunk):
            self._opening.append(chunk)
            if self.counts.samples >= self.decoder.sfreq:
                self._check_amplitude(np.concatenate(self._opening))
                self._opening = None

    def _check_amplitude(self, opening: np.ndarray) -> None:
        if ratio := unit_mismatch(opening, self.decoder.about.get("amplitude")):
            self._report(
                f"The stream's amplitude is {ratio:.3g} times that of training, so its unit "
                "is probably another and the outputs mean nothing. Correct it with --scale."
            )

    def _problem(self, kind: str, message: str) -> None:
        if self.counts.samples >= self._reported.get(kind, 0):
            self._reported[kind] = self.counts.samples + round(REPORT_EVERY * self.decoder.sfreq)
            self._report(message)
