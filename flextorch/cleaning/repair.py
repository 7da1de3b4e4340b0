"""When the channels are reviewed, and when what was found applies."""

from collections.abc import Sequence
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

import torch
from torch import Tensor

from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.numerics.branching import can_branch_on, unless
from flextorch.stage import Stage, State

# In windows.
SHORT_BATCH = 8


class Repairing(Stage):
    """Any stage that reviews the channels after every `period` rows, and logs what it finds."""

    period: int
    # The decoder format that brought its kind of log. `cleaning.faults` reads the current one.
    log_format: ClassVar[int] = 3

    def log(self, state: State) -> Sequence[Tensor]:
        """Neighbouring tensors of the state. They are new ones whenever a review has ended."""
        raise NotImplementedError


class AnyStatus(Protocol):
    """What the reviews have found so far: a named tuple of tensors, with at least these.

    Attributes:
        quiet: 1 while a sound window would change nothing.
        active: 1 while anything is corrected.
        report: A row of the log.
    """

    @property
    def quiet(self) -> Tensor: ...
    @property
    def active(self) -> Tensor: ...
    @property
    def report(self) -> Tensor: ...


class AnyFindings(Protocol):
    """What a review finds in windows. `unusual` says for each whether there is anything."""

    @property
    def unusual(self) -> Tensor: ...


StatusT = TypeVar("StatusT", bound=AnyStatus)
FindingsT = TypeVar("FindingsT", bound=AnyFindings)


class RepairState(NamedTuple, Generic[StatusT]):
    """What a repair carries from chunk to chunk.

    Attributes:
        filled: Rows of this period so far.
        window: Every `stride`-th row of the latest period.
        carried: The place in the period as a tensor, then the correction's own state.
        log: The number and the report of each review that ended in the chunk, or of the last one.
    """

    filled: int
    window: Tensor
    carried: Sequence[Tensor]
    status: StatusT
    log: Tensor


class WindowedRepair(Repairing, Generic[StatusT, FindingsT]):
    """Reviews each window as it ends, and corrects the next one by what it found. Time is first.

    While nothing is wrong no row is touched, and a CPU examines a chunk's windows in one batch.
    """

    def __init__(self, period: int, stride: int) -> None:
        super().__init__()
        self.period, self.stride = period, stride

    def start(self, row: Tensor) -> tuple[StatusT, Sequence[Tensor]]:
        """The status before any review, and what the correction starts from."""
        raise NotImplementedError

    def in_range(self, x: Tensor) -> Tensor:
        """Whether none of these rows lies far outside anything in training."""
        return x.new_ones(()) > 0

    def examine(self, windows: Tensor, status: StatusT) -> FindingsT:
        """Review one window, or a batch of them."""
        raise NotImplementedError

    def updated(self, status: StatusT, findings: FindingsT) -> StatusT:
        """The status after one window's findings."""
        raise NotImplementedError

    def correct(
        self, x: Tensor, status: StatusT, carried: Sequence[Tensor], rows: Tensor
    ) -> Sequence[Tensor]:
        """The corrected rows, then what is carried on. `rows` are their places in the period."""
        raise NotImplementedError

    def unchanged(self, x: Tensor) -> Tensor:
        """The output for rows that need no correction."""
        return x

    def observed(self, x: Tensor) -> Tensor:
        """Rows as a window keeps them."""
        return x

    def log(self, state: State) -> Sequence[Tensor]:
        return (state.log,)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        watch: RepairState[StatusT] = state or self._first(x[:1])
        outputs, logs, done = [], [], 0
        while done < x.shape[0]:
            # An unusual window spoils its batch, and seldom comes alone. So batches then are short.
            ahead = x[done : done + SHORT_BATCH * self.period] if done else x
            rows, watch = self._sound_rows(ahead, watch)
            if rows:
                outputs.append(self.unchanged(x[done : done + rows]))
                logs.append(watch.log)
                done += rows
            if rows < len(ahead):
                stop = min(x.shape[0], done + self.period - watch.filled)
                y, watch = self._within_period(x[done:stop], watch)
                logs += [watch.log] if watch.filled == 0 else []
                outputs.append(y)
                done += len(y)
        if len(logs) > 1:
            watch = watch._replace(log=torch.cat(logs))
        return torch.cat(outputs) if len(outputs) > 1 else outputs[0], watch

    def _first(self, row: Tensor) -> RepairState[StatusT]:
        status, carried = self.start(row)
        window = row.new_zeros(-(-self.period // self.stride), *row.shape[1:])
        log = torch.cat([row.new_zeros(1), status.report])[None]
        return RepairState(0, window, [row.new_zeros(1), *carried], status, log)

    def _within_period(
        self, x: Tensor, watch: RepairState[StatusT]
    ) -> tuple[Tensor, RepairState[StatusT]]:
        filled, window, (position, *carried), status, log = watch

        def corrected() -> Sequence[Tensor]:
            # The position is a tensor, so that an export has one graph for every hop of a period.
            rows = position.long() + torch.arange(len(x), device=x.device)
            return self.correct(x, status, carried, rows)

        sound = (status.active == 0) & self.in_range(x)
        y, *carried = unless(sound, [self.unchanged(x), *carried], corrected)
        if len(new := x[-filled % self.stride :: self.stride]):
            window = torch.cat([window[len(new) :], self.observed(new)])
        if filled + len(x) < self.period:
            return y, RepairState(
                filled + len(x), window, [position + len(x), *carried], status, log
            )
        found = self.examine(window, status)
        needless = (status.quiet > 0) & ~found.unusual
        fields = unless(needless, _fields(status), lambda: _fields(self.updated(status, found)))
        status = type(status)(*fields)
        log = torch.cat([log[-1, :1] + 1, status.report])[None]
        return y, RepairState(0, window, [position * 0, *carried], status, log)

    def _sound_rows(
        self, x: Tensor, watch: RepairState[StatusT]
    ) -> tuple[int, RepairState[StatusT]]:
        """How many rows come before the first unusual window, and the state after them."""
        filled, window, (position, *carried), status, log = watch
        if len(x) <= self.period or not can_branch_on(x):
            return 0, watch
        if status.active or not status.quiet or not self.in_range(x):
            return 0, watch
        first, size = self.period - filled, len(window)
        count, rest = divmod(len(x) - first, self.period)
        whole = x[first : len(x) - rest].unflatten(0, (count, self.period))[:, :: self.stride]
        ended = torch.cat([window, x[-filled % self.stride : first : self.stride]])[-size:]
        windows = self.observed(torch.cat([ended[None], whole]))
        sound = [*self.examine(windows, status).unusual.tolist(), True].index(True)
        if not sound:
            return 0, watch
        end, rest = first + (sound - 1) * self.period, rest * (sound == len(windows))
        since = self.observed(x[end : end + rest : self.stride])
        window = torch.cat([windows[sound - 1], since])[-size:]
        log = torch.cat([log[-1, :1] + sound, status.report])[None]
        return end + rest, RepairState(rest, window, [position * 0 + rest, *carried], status, log)


def _fields(status: AnyStatus) -> Sequence[Tensor]:
    return cast(Sequence[Tensor], status)


def period_for(sfreq: float, hop: int, fewest: int) -> int:
    """Rows between two reviews: a whole number of hops, and at least the `fewest`."""
    return hop * max(round(THRESHOLDS.window * sfreq / hop), -(-fewest // hop))


def anywhere(flags: Tensor) -> Tensor:
    """`any` over the last axis, in a form that ONNX Runtime has."""
    return flags.float().sum(-1) > 0
