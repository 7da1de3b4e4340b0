"""What the repair stages share: a review of the channels after every period, and its record."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from flextorch.cleaning.repair import Repairing
from flextorch.released.memory import fading_sums
from flextorch.stage import Stage, State

# Seconds between two reviews, and the parts of that time which each take one step of a review.
PERIOD, SLOTS = 0.5, 12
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
# A period with a passing fault counts this little towards an average.
DISTURBED = 1e-6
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
    """The correction in force, the sums over the `filled` rows of this period, and the past.

    A review that is under way has `done` some of its steps, and has `found` what they give.
    """

    correction: Correction
    filled: int
    latest: Tensor
    sums: Tensor
    record: Record
    memory: Any
    done: int
    found: Any


# (what the step before found, the record, the memory) -> the same three.
Step = Callable[[Any, Record, Any], tuple[Any, Record, Any]]


class Watcher(Repairing):
    """Reviews the channels after every `period` rows, and corrects the next rows by what it found.

    A review depends on the input alone, never on an earlier correction. So no error feeds back,
    and the periods of a long chunk are reviewed as one batch. Time is the first axis.

    A whole review takes longer than a live hop may. So its steps are spread over the start of the
    next period, and its correction applies from the last of them.
    """

    log_format = 2

    def __init__(self, period: int, sfreq: float) -> None:
        super().__init__()
        self.period, self.sfreq = period, sfreq

    def log(self, state: State) -> Sequence[Tensor]:
        return tuple(state.record.log)

    def left_behind(self, state: State) -> list[Stage]:
        """The stages that take its place when a decoder is calibrated."""
        return []

    def first(self, row: Tensor) -> tuple[Correction, Any]:
        """The correction and the memory before any review."""
        raise NotImplementedError

    def correct(self, x: Tensor, correction: Correction) -> Tensor:
        """x is (periods, rows, ...)."""
        raise NotImplementedError

    def sums(self, x: Tensor, steps: Tensor) -> Tensor:
        """What a review needs of (periods, rows, ...), and of each row less the one before."""
        raise NotImplementedError

    def review(self) -> Sequence[Step]:
        """The first step gets the `sums` over whole periods, divided by their length. The last
        finds their `Correction`.
        """
        raise NotImplementedError

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        correction, filled, latest, sums, record, memory, done, found = state or self._start(x[:1])
        steps, period = self.review(), self.period
        last, slot, now = len(steps), period // SLOTS, (filled + x.shape[0]) % period
        due = min(last, now // slot + 1) if slot else last
        switch = (last - 1) * slot - filled + (0 if done < last else period)
        ended, sums = self._summed(x, x - torch.cat([latest, x[:-1]]), filled, sums)

        work = [(found, done, due if ended is None else last)] if done < last else []
        if ended is not None:
            whole = len(ended) - (due < last)
            work += [(ended[:whole], 0, last)] if whole else []
            work += [(ended[whole:], 0, due)] if due < last else []
        new = []
        for found, start, done in work:
            for step in steps[start:done]:
                found, record, memory = step(found, record, memory)
            new += [found] if done == last else []
        y, correction = self._corrected(x, correction, switch, new)
        found = found if done < last else None
        return y, Watch(correction, now, x[-1:].clone(), sums, record, memory, done, found)

    def _start(self, row: Tensor) -> Watch:
        (correction, memory), channels = self.first(row), row.shape[1]
        never, sums = row.new_full((channels + 1,), NEVER), self.sums(row[None], row[None])
        record = Record(
            FaultLog(never, -never, torch.zeros_like(never)),
            row.new_zeros(1),
            row.new_zeros(REMEMBERED - 1, channels),
            row.new_zeros(1, channels),
        )
        done = len(self.review())
        return Watch(correction, 0, row, torch.zeros_like(sums), record, memory, done, None)

    def _summed(
        self, x: Tensor, steps: Tensor, filled: int, carried: Tensor
    ) -> tuple[Tensor | None, Tensor]:
        """The averages over the periods that end in x, if any do, and the sums since."""
        first = self.period - filled
        if x.shape[0] < first:
            return None, carried + self.sums(x[None], steps[None])
        ended = [carried + self.sums(x[None, :first], steps[None, :first])]
        count, rest = divmod(len(x) - first, self.period)
        if count:
            whole = (s[first : len(x) - rest].unflatten(0, (count, -1)) for s in (x, steps))
            ended.append(self.sums(*whole))
        since = self.sums(x[None, -rest:], steps[None, -rest:]) if rest else None
        return torch.cat(ended) / self.period, torch.zeros_like(carried) if since is None else since

    def _corrected(
        self, x: Tensor, correction: Correction, switch: int, new: list[Correction]
    ) -> tuple[Tensor, Correction]:
        """The `new` corrections take over from row `switch`, a period each. Also gives the last."""
        if not new:
            return self.correct(x[None], correction)[0], correction
        each = new[0] if len(new) == 1 else tuple(map(torch.cat, zip(*new, strict=True)))
        outputs = [self.correct(x[None, :switch], correction)[0]]
        end, latest = switch + (len(each[0]) - 1) * self.period, tuple(t[-1:] for t in each)
        if end > switch:
            whole = x[switch:end].unflatten(0, (-1, self.period))
            outputs.append(self.correct(whole, tuple(t[:-1] for t in each)).flatten(0, 1))
        if end < len(x):
            outputs.append(self.correct(x[None, end:], latest)[0])
        return torch.cat(outputs), latest

    def judge(self, flat: Tensor, noisy: Tensor, record: Record) -> tuple[Standing, Record]:
        """From each period's verdicts, both boolean and (periods, channels)."""
        log, clock, past, relapses = record
        faulty, past = recent((flat | noisy).float(), past, clock > 0)
        onsets, decay = faulty[:, -1] * (1 - faulty[:, -2]), self.decay(RELAPSE_MEMORY)
        relapses = fading_sums(onsets, None, decay, relapses)
        repeated = (faulty[:, 1:].sum(1) >= REPEATED) | (relapses > RELAPSES)
        before = (faulty[:, :-1].sum(1) >= REPEATED) | (relapses - onsets > RELAPSES * decay)
        broken = repeated | (faulty[:, -RECOVERY:].amax(1) > 0)
        standing = Standing(
            broken.float(), 1 - faulty.amax(1), broken & ~repeated, before & ~repeated
        )
        now = torch.arange(1, len(flat) + 1, device=flat.device).to(faulty)[:, None] + clock
        log = _logged(log, faulty[:, -JUDGED:], flat.float() - noisy.float(), now)
        return standing, Record(log, now[-1], past, relapses[-1:])

    def average(
        self, series: Tensor, weight: Tensor, wipes: Tensor, seconds: float, past: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Fading means of (periods, ...) under a (periods, 1) `weight`, and their sums.

        The sums' last column is that of the weights, and their last row is the next `past`.
        """
        rows = torch.cat([series.flatten(1) * weight, weight], 1)
        sums = fading_sums(rows, wipes, self.decay(seconds), past)
        return (sums[:, :-1] / sums[:, -1:]).reshape(series.shape), sums

    def decay(self, seconds: float) -> float:
        return math.exp(-self.period / self.sfreq / seconds)


def recent(rows: Tensor, past: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """Each row with those before it, (periods, `REMEMBERED`, columns), and the past to carry on.

    Unless the past is `known`, the first row stands for it.
    """
    past = past.where(known, rows[:1])
    joined, steps = torch.cat([past, rows]), torch.arange(REMEMBERED, device=rows.device)
    return joined[torch.arange(len(rows), device=rows.device)[:, None] + steps], joined[len(rows) :]


def beyond(shift: Tensor, limit: Tensor) -> Tensor:
    """Nothing of a shift within the limit, and all of one well beyond it."""
    return shift * ((shift / limit).square() - 1).clamp(0, 1)


def step_sizes(levels: Tensor) -> Tensor:
    """How far all of the latest `recent` levels lie beyond all of those before; or less than 0."""
    before, after = levels[:, : JUDGED - 1], levels[:, JUDGED:]
    return torch.maximum(after.amin(1) - before.amax(1), before.amin(1) - after.amax(1))


def largest_steps(levels: Tensor) -> Tensor:
    """Of all the `step_sizes` in (periods, columns) of the training span."""
    past = levels.new_zeros(REMEMBERED - 1, levels.shape[1])
    return step_sizes(recent(levels, past, past.bool())[0]).amax(0)


def _logged(log: FaultLog, judged: Tensor, flatness: Tensor, now: Tensor) -> FaultLog:
    judged = torch.cat([judged, (judged.mean(-1, keepdim=True) > TOO_MANY).to(judged)], -1)
    count = judged.sum(1)
    lasting = (count >= LASTING) & (now >= LASTING) & (judged[:, -1] > 0)
    return FaultLog(
        log.first.minimum((now - count).clamp(min=0).where(lasting, NEVER).amin(0)),
        log.last.maximum(now.where(lasting, -NEVER).amax(0)),
        log.flat + torch.cat([flatness.sum(0), flatness.new_zeros(1)]),
    )
