"""Telling the user which channels a decoder had to do without."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from flextorch.features.watching import NEVER, TOO_MANY


@dataclass(frozen=True)
class Fault:
    """A channel that was broken from `start` to `stop`, in seconds. None stands for too many."""

    channel: str | None
    cause: str
    start: float
    stop: float

    def __str__(self) -> str:
        if self.channel is None:
            return (
                f"From {self.start:.1f} s, more than {TOO_MANY:.0%} of the channels are broken. "
                "That is too many to repair: the output cannot be trusted."
            )
        return (
            f"Channel {self.channel} is {self.cause} from {self.start:.1f} s. It is replaced from "
            "the others for as long as that lasts."
        )


def faults_in(
    log: np.ndarray, names: Sequence[str], period: float, marked: Collection[str] = ()
) -> list[Fault]:
    """From the three rows of a `FaultLog` of the named channels, whose period is in seconds."""
    found = []
    for name, (first, last, flatness) in zip([*names, None], log.T.tolist(), strict=True):
        if first < NEVER:
            cause = (
                "marked bad" if name in marked else "flat or railed" if flatness > 0 else "noisy"
            )
            found.append(Fault(name, cause, first * period, last * period))
    return found


def untold(faults: Sequence[Fault], told: set[str | None]) -> list[str]:
    """A message for the faults that are not yet in `told`, to which they are added."""
    new = [fault for fault in faults if fault.channel not in told]
    told.update(fault.channel for fault in new)
    if len(new) > 8 and new[-1].channel is None:
        names = ", ".join(str(fault.channel) for fault in new[:-1])
        return [f"{new[-1]} They are {names}."]
    return list(map(str, new))
