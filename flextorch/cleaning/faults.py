"""A repair's log, and what the user is told of it."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning.mains import USUAL_MAINS
from flextorch.cleaning.thresholds import THRESHOLDS

# A channel's entry in a report. That of a sound one is 0, and that of a bad one is above.
FLAT, NOISY, SHIFTED = 1.0, 2.0, -1.0
CAUSES = {FLAT: "flat or railed", NOISY: "noisy"}
# Seconds for which something must last to be told. Anything shorter is an artefact.
LASTING = 2.5
# More channels that break at once share one message.
MOST_TOLD_SINGLY = 8
# The causes that concern all channels, and what is said of each.
OUTAGE, BROKEN, GAIN, GAINS, OFFSET, MAINS = "outage", "broken", "gain", "gains", "offset", "mains"
MESSAGES = {
    OUTAGE: "most channels are missing, flat or railed. The output cannot be trusted until they "
    "are back, and nothing is learned from that span",
    BROKEN: f"more than {THRESHOLDS.untrusted:.0%} of the channels are broken. They are replaced, "
    "but the output cannot be trusted",
    GAIN: "the signal is {value:.3g} times as large as in training. That gain is undone. If a "
    "filter has changed instead, `flextorch check` names the band",
    GAINS: "the channels' gains differ from training by about {value:.0%}. They are undone",
    OFFSET: "DC offsets have moved by up to {value:.4g}. They are taken out",
    MAINS: "there is mains near {value:g} Hz that the notches miss. It is filtered out",
}


def report_row(
    channels: Tensor,
    hum: Tensor | None = None,
    log_gain: Tensor | None = None,
    relative_gains: Tensor | None = None,
    offsets: Tensor | None = None,
) -> Tensor:
    """One review in numbers, all 0 if nothing is corrected. `FaultLog` reads it."""
    zero = channels.new_zeros(1)
    return torch.cat(
        [
            zero if log_gain is None else log_gain,
            zero if relative_gains is None else relative_gains.abs().mean(0, keepdim=True),
            zero if offsets is None else offsets.abs().amax(0, keepdim=True),
            zero.expand(len(USUAL_MAINS)) if hum is None else hum,
            channels,
        ]
    )


@dataclass
class Fault:
    """Of one channel, or of all if that is None, from `start` to `stop` in seconds."""

    channel: str | None
    cause: str
    start: float
    stop: float
    value: float = math.nan
    listed: bool = False

    def __str__(self) -> str:
        if self.channel is None:
            return f"From {self.start:.1f} s, {MESSAGES[self.cause].format(value=self.value)}."
        if self.cause == OFFSET:
            return f"Channel {self.channel} has a new offset from {self.start:.1f} s. It is undone."
        return (
            f"Channel {self.channel} is {self.cause} from {self.start:.1f} s. It is replaced for "
            "as long as that lasts."
        )


class FaultLog:
    """Turns a repair's reviews into `faults`, and those into messages.

    Args:
        names: Of the channels that the repair sees.
        period: Seconds between two reviews.
        marked: The channels that the source marks as bad.
    """

    def __init__(self, names: Sequence[str], period: float, marked: Collection[str] = ()) -> None:
        self.names, self.period, self.marked = names, period, marked
        self.faults: list[Fault] = []
        self._ongoing: dict[object, Fault] = {}
        self._told: set[object] = set()
        self._reviews = 0.0

    @property
    def size(self) -> int:
        """The values that one review logs."""
        return 4 + len(USUAL_MAINS) + len(self.names)

    @property
    def bad_now(self) -> list[str]:
        """The channels that are being replaced."""
        if OUTAGE in self._ongoing:
            return ["all channels"]
        return [self.names[key] for key in self._ongoing if isinstance(key, int)]

    @property
    def ongoing(self) -> list[Fault]:
        """What the latest review found, however briefly it has lasted."""
        return list(self._ongoing.values())

    def read(self, log: np.ndarray) -> list[str]:
        """Take in reviews, and give what is new. Each outage is told, and each channel once."""
        new = []
        for row in log.reshape(-1, self.size):
            if row[0] > self._reviews:
                self._reviews = float(row[0])
                new += self._review(row[1:]) if self._ongoing or row[1:].any() else []
        return self._messages(new)

    def tell(self, log: np.ndarray, report: Callable[[str], None]) -> None:
        for message in self.read(log):
            report(message)

    def _messages(self, new: list[Fault]) -> list[str]:
        channels = [f for f in new if f.channel is not None and f.cause != OFFSET]
        if len(channels) <= MOST_TOLD_SINGLY:
            return list(map(str, new))
        listed = ", ".join(str(fault.channel) for fault in channels)
        start = min(fault.start for fault in channels)
        together = f"Channels {listed} are bad from {start:.1f} s. They are replaced meanwhile."
        return [together, *(str(fault) for fault in new if fault not in channels)]

    def _review(self, report: np.ndarray) -> list[Fault]:
        now, before, self._ongoing = self._reviews * self.period, self._ongoing, {}
        for key, channel, cause, value in self._findings(report):
            fault = before.get(key) or Fault(channel, cause, now - self.period, now)
            fault.stop, fault.value, self._ongoing[key] = now, value, fault
        due = {key: f for key, f in self._ongoing.items() if f.stop - f.start >= LASTING}
        # An outage is told at the next review. The zeros that pad a file's end have none.
        due |= {OUTAGE: before[OUTAGE]} if OUTAGE in before else {}
        new = []
        for key, fault in due.items():
            if not fault.listed:
                fault.listed = True
                self.faults.append(fault)
                new += [replace(fault)] if fault.channel is None or key not in self._told else []
                self._told.add(key)
        return new

    def _findings(self, report: np.ndarray) -> Iterator[tuple[object, str | None, str, float]]:
        """What tells each finding apart, its channel, its cause and its size."""
        (log_gain, gains, offset), hum, channels = np.split(report, [3, 3 + len(USUAL_MAINS)])
        share = float(np.mean(channels > 0))
        if share > THRESHOLDS.outage:
            yield OUTAGE, None, OUTAGE, share
        else:
            for i in np.flatnonzero(channels > 0).tolist():
                cause = "marked bad" if self.names[i] in self.marked else CAUSES[channels[i]]
                yield i, self.names[i], cause, math.nan
            if share > THRESHOLDS.untrusted:
                yield BROKEN, None, BROKEN, share
        if np.mean(channels == SHIFTED) <= THRESHOLDS.untrusted:
            for i in np.flatnonzero(channels == SHIFTED).tolist():
                yield (OFFSET, i), self.names[i], OFFSET, offset
            offset = 0
        sizes = {GAIN: math.exp(log_gain) if log_gain else 0, GAINS: gains, OFFSET: offset}
        yield from ((cause, None, cause, float(size)) for cause, size in sizes.items() if size)
        yield from (
            ((MAINS, f), None, MAINS, f) for f, on in zip(USUAL_MAINS, hum, strict=True) if on
        )
