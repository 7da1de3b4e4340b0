"""When the channels are reviewed, and when what was found applies."""

from collections.abc import Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, cast

import torch
from torch import Tensor

from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.numerics.branching import can_branch_on, unless
from flextorch.stage import Stage, State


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
MeasuresT = TypeVar("MeasuresT")
FindingsT = TypeVar("FindingsT", bound=AnyFindings)


class RepairState(NamedTuple, Generic[StatusT, MeasuresT]):
    """What a repair carries from chunk to chunk.

    Attributes:
        filled: Rows of this period so far. A full period is judged when the next row comes.
        window: Every `stride`-th row of the latest period.
        position: `filled` as a tensor, so that an export has one graph for most hops of a period.
        carried: The correction's own state.
        measures: Of the window, once the period is full.
        log: The number and the report of each review that ended in the chunk, or of the last one.
    """

    filled: int
    window: Tensor
    position: Tensor
    carried: Sequence[Tensor]
    measures: MeasuresT
    status: StatusT
    log: Tensor


class WindowedRepair(Repairing, Generic[StatusT, MeasuresT, FindingsT]):
    """Reviews each window, and corrects the next one by what it found. Time is first.

    A window is measured as it ends, and judged just before the next row is corrected. So two live
    hops share a review's work. On a CPU, a long chunk's windows are reviewed in one batch.
    While nothing is wrong, no row is touched.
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

    def measure(self, windows: Tensor, status: StatusT) -> MeasuresT:
        """The first half of the review of one window, or of a batch of them."""
        raise NotImplementedError

    def judge(self, measures: MeasuresT, windows: Tensor, status: StatusT) -> FindingsT:
        """The second half."""
        raise NotImplementedError

    def setting(self, status: StatusT) -> Tensor:
        """A vector that changes whenever a review or a correction would come out differently."""
        return status.report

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
        watch: RepairState[StatusT, MeasuresT] = state or self._first(x[:1])
        outputs, logs, done, most = [], [], 0, x.shape[0]
        while done < x.shape[0]:
            if watch.filled == self.period:
                watch = self._judged(watch)
                logs.append(watch.log)
            before, rows = watch, x[done : done + most]
            if len(rows) > self.period and can_branch_on(x):
                rows, watch = self._in_one_batch(rows, watch)
                logs.append(watch.log)
            else:
                rows = rows[: min(len(rows), self.period - watch.filled)]
                watch = self._noted(rows, watch)
            y, *carried = self._corrected(rows, before)
            watch = watch._replace(carried=carried)
            outputs.append(y)
            # A new setting spoils the rest of its batch, and seldom comes alone. So the next batch
            # is little longer than what was of use in this one.
            done, most = done + len(rows), 2 * len(rows) + self.period
        if len(logs) > 1:
            watch = watch._replace(log=torch.cat(logs))
        return torch.cat(outputs) if len(outputs) > 1 else outputs[0], watch

    def _first(self, row: Tensor) -> RepairState[StatusT, MeasuresT]:
        status, carried = self.start(row)
        window = row.new_zeros(-(-self.period // self.stride), *row.shape[1:])
        zero = row.new_zeros(1)
        log = torch.cat([zero, status.report])[None]
        return RepairState(0, window, zero, carried, self.measure(window, status), status, log)

    def _corrected(self, x: Tensor, watch: RepairState[StatusT, MeasuresT]) -> Sequence[Tensor]:
        """What `correct` gives for the next rows."""

        def corrected() -> Sequence[Tensor]:
            rows = (watch.position.long() + torch.arange(len(x), device=x.device)) % self.period
            return self.correct(x, watch.status, watch.carried, rows)

        sound = (watch.status.active == 0) & self.in_range(x)
        return unless(sound, [self.unchanged(x), *watch.carried], corrected)

    def _noted(
        self, x: Tensor, watch: RepairState[StatusT, MeasuresT]
    ) -> RepairState[StatusT, MeasuresT]:
        """The state after rows that go no further than the period's end."""
        filled, window, position, carried, measures, status, log = watch
        if len(new := x[-filled % self.stride :: self.stride]):
            window = torch.cat([window[len(new) :], self.observed(new)])
        if (filled := filled + len(x)) == self.period:
            measures = self.measure(window, status)
        return RepairState(filled, window, position + len(x), carried, measures, status, log)

    def _judged(self, watch: RepairState[StatusT, MeasuresT]) -> RepairState[StatusT, MeasuresT]:
        """The state at the start of the next period."""
        old = watch.status
        found = self.judge(watch.measures, watch.window, old)
        needless = (old.quiet > 0) & ~found.unusual
        fields = unless(needless, _fields(old), lambda: _fields(self.updated(old, found)))
        status = type(old)(*fields)
        log = torch.cat([watch.log[-1, :1] + 1, status.report])[None]
        return watch._replace(filled=0, position=watch.position * 0, status=status, log=log)

    def _in_one_batch(
        self, x: Tensor, watch: RepairState[StatusT, MeasuresT]
    ) -> tuple[Tensor, RepairState[StatusT, MeasuresT]]:
        """The first rows, for as long as the `setting` stays, and the state after them."""
        first, status = self.period - watch.filled, watch.status
        ended = x[-watch.filled % self.stride : first : self.stride]
        ended = torch.cat([watch.window, ended])[-len(watch.window) :]
        count = (len(x) - first - 1) // self.period
        whole = x[first : first + count * self.period].unflatten(0, (count, self.period))
        windows = self.observed(torch.cat([ended[None], whole[:, :: self.stride]]))
        found = self.judge(self.measure(windows, status), windows, status)

        setting, stays, reports = self.setting(status), True, []
        for number, unusual in enumerate(found.unusual.tolist()):
            if unusual or not status.quiet:
                status = self.updated(status, _of_window(found, number))
                stays = torch.equal(self.setting(status), setting)
            reports.append(status.report)
            if not stays:
                break
        numbers = watch.log[-1:, :1] + 1 + torch.arange(len(reports), device=x.device)[:, None]
        log, end = torch.cat([numbers, torch.stack(reports)], 1), first + number * self.period
        watch = watch._replace(
            filled=0, window=windows[number], position=watch.position * 0, status=status, log=log
        )
        return (x, self._noted(x[end:], watch)) if stays else (x[:end], watch)


def _of_window(found: Any, number: int) -> Any:
    """From a batch's findings, which are named tuples of tensors, those of one window."""
    if isinstance(found, Tensor):
        return found[number]
    return type(found)(*(_of_window(part, number) for part in found))


def _fields(status: AnyStatus) -> Sequence[Tensor]:
    return cast(Sequence[Tensor], status)


def period_for(sfreq: float, hop: int, fewest: int) -> int:
    """Rows between two reviews: a whole number of hops, and at least the `fewest`."""
    return hop * max(round(THRESHOLDS.window * sfreq / hop), -(-fewest // hop))


def anywhere(flags: Tensor) -> Tensor:
    """`any` over the last axis, in a form that ONNX Runtime has."""
    return flags.float().sum(-1) > 0
