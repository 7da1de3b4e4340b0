"""What the repair stages share: a review of the channels after every period, and its record."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from flextorch.numerics.memory import fading_sums
from flextorch.stage import Stage, State

# Seconds between two reviews.
PERIOD = 0.5
# A channel is back after `RECOVERY` sound periods, unless it has `REPEATED` faults among those
# that are remembered. It is reported once it has been faulty in `LASTING` of `JUDGED` periods:
# anything shorter is an artefact, and not the electrode.
RECOVERY, REPEATED, LASTING, JUDGED = 3, 3, 6, 8
REMEMBERED = JUDGED + RECOVERY
# One that keeps breaking stays out while it has this many relapses, which fade over these seconds.
RELAPSES, RELAPSE_MEMORY = 2.5, 20.0
# With more than this share of the channels broken, the others cannot stand in for them.
TOO_MANY = 0.25
NEVER = 1e9
# A limit is `MARGIN` times this quantile of the training span. A movement has `BOUT` periods.
USUAL, MARGIN, BOUT = 0.98, 3.0, 4

# Tensors with a row for each period, which say how to correct the period after it.
Correction = tuple[Tensor, ...]


class FaultLog(NamedTuple):
    """Each is (channels + 1,), and its last entry stands for too many channels at once.

    Attributes:
        first, last: The periods from and up to which it was lastingly broken, or ±`NEVER`.
        flat: The periods in which it was flat, less those in which it was noisy.
    """

    first: Tensor
    last: Tensor
    flat: Tensor


class Record(NamedTuple):
    """The verdicts so far. `clock` counts the periods."""

    log: FaultLog
    clock: Tensor
    verdicts: Tensor
    relapses: Tensor


class Standing(NamedTuple):
    """After each period, (periods, channels).

    Attributes:
        broken: 1 for a channel to do without.
        sound: 1 for one without any fault among the periods that are remembered.
        passing: Broken, but so far by no more than an artefact.
        returned: Back, after more than that.
    """

    broken: Tensor
    sound: Tensor
    passing: Tensor
    returned: Tensor


class Watch(NamedTuple):
    """The correction in force, the sums over the `filled` rows of this period, and the past."""

    correction: Correction
    filled: int
    latest: Tensor
    sums: Tensor
    record: Record | None
    memory: Any


class Watcher(Stage):
    """Reviews the channels after every `period` rows, and corrects the next rows by what it found.

    A review depends on the input alone, never on an earlier correction. So no error feeds back,
    and the periods of a long chunk are reviewed as one batch. Time is the first axis.
    """

    def __init__(self, period: int, sfreq: float) -> None:
        super().__init__()
        self.period, self.sfreq = period, sfreq

    def settled(self, memory: Any) -> "Watcher":
        """A stage that takes as usual what this one has been correcting."""
        raise NotImplementedError

    def first_correction(self, row: Tensor) -> Correction:
        raise NotImplementedError

    def correct(self, x: Tensor, correction: Correction) -> Tensor:
        """x is (periods, rows, ...)."""
        raise NotImplementedError

    def sums(self, x: Tensor, steps: Tensor) -> Tensor:
        """What a review needs of (periods, rows, ...), and of each row less the one before."""
        raise NotImplementedError

    def review(
        self, averages: Tensor, record: Record | None, memory: Any
    ) -> tuple[Correction, Record, Any]:
        """From the `sums` over whole periods, divided by their length."""
        raise NotImplementedError

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        correction, filled, latest, carried, record, memory = state or (
            self.first_correction(x[:1]),
            0,
            x[:1],
            0.0,
            None,
            None,
        )
        steps, latest = x - torch.cat([latest, x[:-1]]), x[-1:].clone()
        first = min(len(x), self.period - filled)
        outputs = [self.correct(x[None, :first], correction)[0]]
        sums = carried + self.sums(x[None, :first], steps[None, :first])
        if filled + first < self.period:
            return outputs[0], Watch(correction, filled + first, latest, sums, record, memory)

        count, rest = divmod(len(x) - first, self.period)
        if count:
            whole = [s[first : len(x) - rest].unflatten(0, (count, -1)) for s in (x, steps)]
            sums = torch.cat([sums, self.sums(*whole)])
        each, record, memory = self.review(sums / self.period, record, memory)
        if count:
            outputs.append(self.correct(whole[0], tuple(t[:-1] for t in each)).flatten(0, 1))
        correction, sums = tuple(t[-1:] for t in each), torch.zeros_like(sums[:1])
        if rest:
            outputs.append(self.correct(x[None, -rest:], correction)[0])
            sums = self.sums(x[None, -rest:], steps[None, -rest:])
        return torch.cat(outputs), Watch(correction, rest, latest, sums, record, memory)

    def judge(self, flat: Tensor, noisy: Tensor, record: Record | None) -> tuple[Standing, Record]:
        """From each period's verdicts, both boolean and (periods, channels)."""
        log, clock, past, relapses = record or [None] * 4
        faulty, past = recent((flat | noisy).float(), past)
        onsets, decay = faulty[:, -1] * (1 - faulty[:, -2]), self.decay(RELAPSE_MEMORY)
        relapses = fading_sums(onsets, None, decay, relapses)
        repeated = (faulty[:, 1:].sum(1) >= REPEATED) | (relapses > RELAPSES)
        before = (faulty[:, :-1].sum(1) >= REPEATED) | (relapses - onsets > RELAPSES * decay)
        broken = repeated | (faulty[:, -RECOVERY:].amax(1) > 0)
        standing = Standing(
            broken.float(), 1 - faulty.amax(1), broken & ~repeated, before & ~repeated
        )
        now = torch.arange(1, len(flat) + 1, device=flat.device).to(faulty)[:, None]
        now = now if clock is None else now + clock
        log = _logged(log, faulty[:, -JUDGED:], flat.float() - noisy.float(), now)
        return standing, Record(log, now[-1], past, relapses[-1:])

    def average(
        self, series: Tensor, weight: Tensor, wipes: Tensor, seconds: float, past: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Fading means of (periods, ...) under a (periods, 1) `weight`, and their sums.

        The sums' last column is that of the weights, and their last row is the next `past`.
        """
        rows = torch.cat([series.flatten(1) * weight, weight], 1)
        sums = fading_sums(rows, wipes, self.decay(seconds), past)
        return (sums[:, :-1] / sums[:, -1:]).reshape(series.shape), sums

    def decay(self, seconds: float) -> float:
        return math.exp(-self.period / self.sfreq / seconds)


def recent(rows: Tensor, past: Tensor | None) -> tuple[Tensor, Tensor]:
    """Each row with those before it, (periods, `REMEMBERED`, columns), and the past to carry on.

    The first row stands for the time before it.
    """
    past = rows[:1].expand(REMEMBERED - 1, -1) if past is None else past
    joined, steps = torch.cat([past, rows]), torch.arange(REMEMBERED, device=rows.device)
    return joined[torch.arange(len(rows), device=rows.device)[:, None] + steps], joined[len(rows) :]


def beyond(shift: Tensor, limit: Tensor) -> Tensor:
    """Nothing of a shift within the limit, and all of one well beyond it."""
    return shift * ((shift / limit).square() - 1).clamp(0, 1)


def step_sizes(levels: Tensor) -> Tensor:
    """How far all of the latest `recent` levels lie beyond all of those before; or less than 0."""
    before, after = levels[:, : JUDGED - 1], levels[:, JUDGED:]
    return torch.maximum(after.amin(1) - before.amax(1), before.amin(1) - after.amax(1))


def _logged(log: FaultLog | None, judged: Tensor, flatness: Tensor, now: Tensor) -> FaultLog:
    if log is None:
        never = judged.new_full((judged.shape[-1] + 1,), NEVER)
        log = FaultLog(never, -never, torch.zeros_like(never))
    judged = torch.cat([judged, (judged.mean(-1, keepdim=True) > TOO_MANY).to(judged)], -1)
    count = judged.sum(1)
    lasting = (count >= LASTING) & (now >= LASTING) & (judged[:, -1] > 0)
    return FaultLog(
        log.first.minimum((now - count).clamp(min=0).where(lasting, NEVER).amin(0)),
        log.last.maximum(now.where(lasting, -NEVER).amax(0)),
        log.flat + torch.cat([flatness.sum(0), flatness.new_zeros(1)]),
    )
