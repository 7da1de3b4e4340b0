"""Telling lost samples from timestamps that only jitter."""

import math

import numpy as np

# A stream that runs this much late, in seconds and in samples, may have lost samples.
LATE_SECONDS, LATE_SAMPLES = 0.02, 2.5
# It has if it does not catch up within this many seconds of signal and this many bursts.
CATCHING_UP, BURSTS = 0.5, 20
# A gap of this many seconds is a loss at once.
LONG_GAP = 1.0
# The share by which an amplifier's clock may be slower than it says.
DRIFT = 2e-3


class Losses:
    """A sender that stamps each sample as it pushes it runs late between its bursts, and has
    caught up by the end of each. After a loss, the stamps stay later than the count implies.
    """

    def __init__(self, sfreq: float) -> None:
        self.lost, self._sfreq = 0, sfreq
        self._allowed = max(LATE_SECONDS, LATE_SAMPLES / sfreq)
        self._latest = self._expected = self._least = math.inf
        self._late_rows = self._late_bursts = 0

    def long_gaps(self, stamps: np.ndarray) -> list[tuple[int, float]]:
        """Count the losses. Gives the row after each long gap, with the gap's seconds."""
        gaps, step = [], 1 / self._sfreq
        for row, stamp in enumerate(stamps.tolist()):
            late, since = stamp - self._expected, stamp - self._latest
            drift = DRIFT * step * (self._late_rows + 1)
            if since - step > LONG_GAP:
                gaps.append((row, since - step))
                self._lose(late)
            elif late <= self._allowed + drift:
                self._expected = min(stamp, self._expected + drift)
                self._caught_up()
            else:
                self._late_rows, self._least = self._late_rows + 1, min(self._least, late)
                self._late_bursts += since > step / 2
                if self._late_rows * step >= CATCHING_UP and self._late_bursts >= BURSTS:
                    self._lose(self._least)
            self._latest, self._expected = stamp, self._expected + step
        return gaps

    def _caught_up(self) -> None:
        self._late_rows, self._late_bursts, self._least = 0, 0, math.inf

    def _lose(self, seconds: float) -> None:
        self.lost += max(0, round(seconds * self._sfreq))
        self._expected += seconds
        self._caught_up()
