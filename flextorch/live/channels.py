"""The state of each channel, as the operator sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from flextorch.cleaning.faults import Fault
from flextorch.io.kinds import kind_of_name
from flextorch.live.description import Layout

# The state is renewed after this many seconds of signal, from at most this many of its rows.
PERIOD, MOST_ROWS = 0.5, 128


@dataclass(frozen=True)
class ChannelState:
    """`amplitude` is the standard deviation, and `state` is "good" or else says what is wrong."""

    name: str
    amplitude: float
    state: str


def channel_states(
    raw: np.ndarray, layout: Layout, left_out: Sequence[str], faults: Sequence[Fault]
) -> list[ChannelState]:
    """From the stream's latest rows and, if there is a decoder, from what it makes of them."""
    rows = raw[:: -(-len(raw) // MOST_ROWS)] * np.array(layout.gains)
    finite = np.isfinite(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        amplitudes = np.where(finite, rows, 0).std(0, where=finite | ~finite.any(0))
    told = dict.fromkeys((name.casefold() for name in left_out), "left out")
    told |= {f.channel.casefold(): f"{f.cause}, repaired" for f in faults if f.channel}
    seen = np.select([finite.mean(0) < 0.5, amplitudes == 0], ["missing", "flat"], "good").tolist()
    # Many drivers call every channel EEG, and a trigger is flat without being broken.
    named = zip(layout.electrodes, layout.names, strict=True)
    inputs = [electrode and not _is_trigger(name) for electrode, name in named]
    return [
        ChannelState(
            name, float(amplitude), told.get(name.casefold(), own if is_input else "other")
        )
        for name, amplitude, own, is_input in zip(
            layout.names, amplitudes, seen, inputs, strict=True
        )
    ]


@cache
def _is_trigger(name: str) -> bool:
    return kind_of_name(name) == "trigger"
