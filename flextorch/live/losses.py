"""Telling lost samples from timestamps that only jitter."""

import math

import numpy as np

# A stamp is late if it lags the sample count by more than both of these. Less would find smaller
# losses, and would take more jitter for one.
LATE_SECONDS, LATE_SAMPLES = 0.02, 2.5
# Lateness is a loss once it has lasted both this many seconds of signal and this many bursts. More
# is surer, and reports later.
CATCH_UP_SECONDS, CATCH_UP_BURSTS = 0.5, 20
# Seconds between two stamps that count as a loss at once, and make the decoder start afresh.
LONG_GAP = 1.0
# The share by which an amplifier's clock may run slower than its stated rate without that adding up
# to a loss.
MAX_DRIFT = 2e-3


class SampleLoss:
    """Counts lost samples from how far the timestamps lag the number of samples received.

    Many amplifiers send in bursts and stamp each sample as they push it. Such stamps lag at the
    start of a burst, and have caught up by its end. After a real loss they never catch up, and the
    least lag since then is the time that was lost.

    Attributes:
        lost: Samples so far.
    """

    def __init__(self, sfreq: float) -> None:
        self.lost, self._sfreq = 0, sfreq
        self._allowed = max(LATE_SECONDS, LATE_SAMPLES / sfreq)
        self._last_stamp = self._expected = self._least_lateness = math.inf
        self._late_rows = self._late_bursts = 0

    def long_gaps(self, stamps: np.ndarray) -> list[tuple[int, float]]:
        """Update `lost`. Returns (row after the gap, seconds) for each gap above `LONG_GAP`."""
        gaps, step = [], 1 / self._sfreq
        for row, stamp in enumerate(stamps.tolist()):
            late, since = stamp - self._expected, stamp - self._last_stamp
            drift = MAX_DRIFT * step * (self._late_rows + 1)
            if since - step > LONG_GAP:
                gaps.append((row, since - step))
                self._count_loss(late)
            elif late <= self._allowed + drift:
                self._expected = min(stamp, self._expected + drift)
                self._caught_up()
            else:
                self._late_rows, self._least_lateness = (
                    self._late_rows + 1,
                    min(self._least_lateness, late),
                )
                self._late_bursts += since > step / 2
                if (
                    self._late_rows * step >= CATCH_UP_SECONDS
                    and self._late_bursts >= CATCH_UP_BURSTS
                ):
                    self._count_loss(self._least_lateness)
            self._last_stamp, self._expected = stamp, self._expected + step
        return gaps

    def _caught_up(self) -> None:
        self._late_rows, self._late_bursts, self._least_lateness = 0, 0, math.inf

    def _count_loss(self, seconds: float) -> None:
        self.lost += max(0, round(seconds * self._sfreq))
        self._expected += seconds
        self._caught_up()
