"""From chunks to frames that are safe to act on: the rest level wherever there is doubt."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flextorch.decoding.levels import Levels, levels_of
from flextorch.export.engine import Exported
from flextorch.live.changeover import Engine
from flextorch.live.lsl import Chunk
from flextorch.live.relay import Relay
from flextorch.live.trust import Trust


class Frame(NamedTuple):
    """What is published for one moment.

    Attributes:
        outputs: (outputs, 1 + details).
        hand: (outputs,), the main output from 0 to 1, for display.
        stamp: On this machine's LSL clock.
        doubt: Why the decoder cannot be trusted, or "" if it can. If not, `outputs` are at rest.
    """

    outputs: np.ndarray
    hand: np.ndarray
    stamp: float
    doubt: str


def engine_levels(engine: Engine) -> Levels:
    return engine.levels if isinstance(engine, Exported) else levels_of(engine)


class Guard:
    """Decodes a frame at a time, so that a backlog is judged as it would have been live.

    Args:
        settling: Seconds at the start for which the output stays at rest.
    """

    def __init__(self, relay: Relay, unit_range: bool, settling: float = 0.0) -> None:
        self.relay, self._unit_range = relay, unit_range
        self._trust = Trust(relay.signature, settling)
        self._engine, self._levels = relay.engine, engine_levels(relay.engine)

    def push(self, chunk: Chunk) -> Iterator[tuple[Chunk, Frame | None]]:
        """The chunk in pieces, each with the frame that its last row completes, if any."""
        start, relay = 0, self.relay
        while start < len(chunk.stamps):
            piece = Chunk(*(part[start : start + relay.rows_wanted] for part in chunk))
            start += len(piece.stamps)
            outputs, stamps = relay.push(piece.rows, piece.stamps)
            doubt = self._trust.doubt(piece.rows, relay.signature, relay.faults)
            yield piece, self._checked(outputs[0], stamps[0], doubt) if len(outputs) else None
            if relay.engine is not self._engine:
                self._engine, self._levels = relay.engine, engine_levels(relay.engine)

    def at_rest(self, stamp: float, doubt: str) -> Frame:
        """A frame with each output at its rest level, and a detector off."""
        outputs = np.zeros((len(self._levels.rest), 1 + len(self.relay.signature.details)))
        outputs[:, 0] = self._levels.rest
        return self._frame(outputs.astype(np.float32), stamp, doubt)

    def _checked(self, outputs: np.ndarray, stamp: float, doubt: str) -> Frame:
        if not (doubt or np.isfinite(outputs[:, 0]).all()):
            doubt = "the decoder gives no finite value"
        return self.at_rest(stamp, doubt) if doubt else self._frame(outputs, stamp, "")

    def _frame(self, outputs: np.ndarray, stamp: float, doubt: str) -> Frame:
        main = outputs[:, 0]
        hand = main.clip(0, 1) if self._levels.unit is None else self._levels.in_unit_range(main)
        if self._unit_range:
            outputs = np.column_stack([hand, outputs[:, 1:]])
        return Frame(outputs, hand, float(stamp), doubt)
