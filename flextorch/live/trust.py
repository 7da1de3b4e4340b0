"""Whether the output can be trusted, judged frame by frame."""

import math
from collections.abc import Sequence

import numpy as np

from flextorch.cleaning.faults import BROKEN, GAIN, OUTAGE, Fault
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.decoding.matching import unit_mismatch
from flextorch.decoding.signature import Signature

# Seconds after an outage until the filters and the model's history have forgotten it.
RECOVERY = 3.0
# The repair's reviews go on finding a fault for up to this many seconds after its end.
REVIEW_LAG = 2 * THRESHOLDS.window
# A channel of a raw signal is stuck once it has kept its value for this long and this many rows.
STUCK_SECONDS, STUCK_ROWS = 0.02, 12
# A row of zeros is an outage at once, if the stream's usual share of zeros makes it this unlikely.
BY_CHANCE = 1e-12
# The amplitude is compared with that of training on the first frame, and then on this many seconds.
AMPLITUDE_SECONDS = 1.0
# Of those seconds, only the last values are looked at, so that the median holds up no frame.
AMPLITUDE_VALUES = 8192


class Trust:
    """The repair needs half a second or more to be certain, and a decoder may have none.

    So the rows themselves are watched too, for the faults that show at once.
    """

    def __init__(self, signature: Signature, settling: float) -> None:
        sfreq, self._ready = signature.sfreq, bool(signature.feature_names)
        seconds = THRESHOLDS.window if self._ready else STUCK_SECONDS
        self._patience = max(STUCK_ROWS, round(seconds * sfreq))
        self._kept = signature.kept
        self._recent = np.empty((0, *signature.row_shape))[:, self._kept]
        self._unmeasured: list[np.ndarray] = []
        self._rows, self._next_measure, self._off_scale = 0, signature.window, False
        self._zeros, self._values = 1, 2
        self._doubted_until, self._cause = settling * sfreq, "the decoder is starting"

    def doubt(self, rows: np.ndarray, signature: Signature, faults: Sequence[Fault]) -> str:
        """Take in the next rows. Returns why their frame cannot be trusted, or "" if it can.

        Args:
            rows: Up to the end of one frame at most.
            signature: Of the decoder that has just decoded them.
            faults: What its repair finds at the moment.
        """
        self._rows += len(rows)
        rows, causes = rows[:, self._kept], {fault.cause for fault in faults}
        blank, stuck = self._has_blank_row(rows), self._is_stuck(rows)
        self._measure(rows, signature)
        silent = "too many channels are missing, flat or railed"
        findings = (
            (blank or stuck, silent, RECOVERY),
            (OUTAGE in causes, "most channels are bad", RECOVERY - REVIEW_LAG),
            (BROKEN in causes, "too many channels are broken", RECOVERY - REVIEW_LAG),
            (self._off_scale and GAIN not in causes, "the signal is in another unit", RECOVERY),
        )
        for found, cause, seconds in findings:
            if found and (until := self._rows + seconds * signature.sfreq) > self._doubted_until:
                self._doubted_until, self._cause = until, cause
        return self._cause if self._rows < self._doubted_until else ""

    def _has_blank_row(self, rows: np.ndarray) -> bool:
        """Spike counts and the integers of a small amplifier may well all be 0 at once."""
        zero = (rows == 0).reshape(len(rows), -1)
        blank, size = zero.all(1), zero.shape[1]
        unlikely = size * math.log(self._zeros / self._values) < math.log(BY_CHANCE)
        self._zeros += int(zero[~blank].sum())
        self._values += zero[~blank].size
        return unlikely and bool(blank.any())

    def _is_stuck(self, rows: np.ndarray) -> bool:
        self._recent = recent = np.concatenate([self._recent, rows])[-self._patience :]
        if len(recent) < self._patience:
            return False
        stuck = ((recent[1:] == recent[:-1]) | ~np.isfinite(recent[1:])).all(0)
        # Most units may well be silent, so ready features are stuck only when all of them are.
        return bool(stuck.all() if self._ready else stuck.mean() > THRESHOLDS.untrusted)

    def _measure(self, rows: np.ndarray, signature: Signature) -> None:
        self._unmeasured.append(rows)
        if self._rows >= self._next_measure:
            count = max(2, AMPLITUDE_VALUES // rows[0].size)
            last = np.concatenate(self._unmeasured)[-count:]
            self._off_scale = unit_mismatch(last, signature.amplitude) is not None
            self._unmeasured = []
            self._next_measure = self._rows + round(AMPLITUDE_SECONDS * signature.sfreq)
