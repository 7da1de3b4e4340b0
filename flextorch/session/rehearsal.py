"""The simulated participant, in the place of an amplifier."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from flextorch.datasets.participant import Participant
from flextorch.decoding.signature import Signature
from flextorch.errors import InputError
from flextorch.live import lsl
from flextorch.live.description import Layout
from flextorch.recording import FINGERS, find_names

CHANNELS, SFREQ = 16, 500.0
# Times the simulator's usual high gamma, so that a single short block is enough to learn from.
HIGH_GAMMA = 3.0


class Rehearsal:
    """An `Input` that is made as it is pulled, in real time.

    Args:
        day: Gives the same person other noise, for a rehearsal that goes on later.
    """

    def __init__(self, fingers: Sequence[str], day: int) -> None:
        if None in (places := find_names(fingers, FINGERS)):
            raise InputError(
                f"The simulated participant has no {fingers[places.index(None)]}. Choose --fingers "
                f"among {','.join(FINGERS)}."
            )
        self.name, self.connections, self.trouble = "the simulated participant", 1, ""
        self.layout = Layout(SFREQ, [""] * CHANNELS, [""] * CHANNELS, [1.0] * CHANNELS)
        self._person = Participant(CHANNELS, SFREQ, day=day, high_gamma=HIGH_GAMMA)
        self._start = lsl.clock()

    def match(self, signature: Signature) -> None:
        if (signature.sfreq, signature.row_shape) != (SFREQ, [CHANNELS]) or signature.feature_names:
            raise InputError(
                f"The simulated participant has {CHANNELS} channels of signal at {SFREQ:g} Hz, "
                "which is not what this decoder takes. Rehearse --from another rehearsal."
            )

    def now(self) -> float:
        return lsl.clock()

    def cue(self, finger: str, stamp: float, seconds: float) -> None:
        self._person.cue(finger, seconds, stamp - self._start)

    def pull(self, wanted: int, report: Callable[[str], None]) -> lsl.Chunk:
        first = self._start + self._person.time
        self._wait(first + (wanted - 1) / SFREQ)
        count = max(wanted, min(int((self.now() - first) * SFREQ), lsl.MAX_BACKLOG_ROWS))
        rows = self._person.read(count).signal
        return lsl.Chunk(rows, first + np.arange(count) / SFREQ, rows)

    def _wait(self, stamp: float) -> None:
        time.sleep(max(0.0, stamp - self.now()))
