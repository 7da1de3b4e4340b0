"""Stages that prepare a signal: gaps, channels, reference and filters."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from flextorch.numerics.filters import SHORT, BlockFilter, apply_filter, block_filter, chunk_matrix
from flextorch.numerics.looking import can_look, unless_spared
from flextorch.stage import Stage, State

# No recording has values this large in any unit, and their squares would overflow float32.
LARGEST = 1e17


class HoldGaps(Stage):
    """Replace NaN, infinite and absurd values with their channel's latest good one.

    `axis` is the time axis, counted from the end. A value is absurd from a size of `largest`.
    """

    def __init__(self, axis: int = -2, largest: float = LARGEST) -> None:
        super().__init__()
        self.axis, self.largest = axis, largest

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        if not can_look(x):
            x = unless_spared((x.abs() < self.largest).all(), x, self._fill(x, state))
        elif not all(abs(end.item()) < self.largest for end in x.aminmax()):
            x = self._fill(x, state)
        return x, x.narrow(self.axis, x.shape[self.axis] - 1, 1).clone()

    def _fill(self, x: Tensor, latest: Tensor | None) -> Tensor:
        """Pack each channel's good values together, and look each row up by their count so far."""
        axis, good = self.axis, (x.abs() < self.largest).long()
        before = torch.zeros_like(x.narrow(axis, 0, 1)) if latest is None else latest
        count = good.cumsum(axis)
        packed = torch.cat([before, x], axis).scatter(axis, count * good, x)
        return packed.gather(axis, count).where(count > 0, before)


class Reference(Stage):
    """Keep some channels of (..., samples, channels), and subtract their average if asked."""

    def __init__(self, keep: Tensor, average: bool) -> None:
        super().__init__()
        self.keep = nn.Buffer(keep)
        self.average = average
        # Copying runs of neighbours is faster than gathering single channels.
        runs = keep.tensor_split((keep.diff() != 1).nonzero()[:, 0].cpu() + 1)
        self.runs = [slice(int(run[0]), int(run[-1]) + 1) for run in runs]

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        if len(self.keep) == x.shape[-1] and not self.average:
            return x, None
        x = torch.cat([x[..., run] for run in self.runs], -1)
        return x.sub_(x.mean(-1, keepdim=True)) if self.average else x, None


class SpatialFilter(Stage):
    """(..., samples, channels) -> (..., samples, outputs), by (channels, outputs) `filters`."""

    def __init__(self, filters: Tensor) -> None:
        super().__init__()
        self.filters = nn.Buffer(filters)

    def with_filters(self, filters: Tensor) -> "SpatialFilter":
        return SpatialFilter(filters)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return x @ self.filters, None


class KeepChannels(Stage):
    """Keep some channels of (..., frames, channels, kinds)."""

    def __init__(self, keep: Tensor) -> None:
        super().__init__()
        self.keep = nn.Buffer(keep)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return x.index_select(-2, self.keep), None


class RecursiveFilter(Stage):
    """Second-order sections along the time of (..., time, channels), like SciPy's `sosfilt`.

    If `settled`, the filter starts as if the first sample had always been there, so that an
    offset does not make it ring. Otherwise it starts from zero.
    """

    def __init__(self, sos: Sequence[Sequence[float]], settled: bool = True) -> None:
        super().__init__()
        self.sos = [[float(value) for value in section] for section in sos]
        self.settled = settled
        for name, matrix in block_filter(self.sos)._asdict().items():
            self.register_buffer(name, matrix)
        self._matrices: dict[tuple[int, torch.device, torch.dtype], Tensor] = {}

    @property
    def system(self) -> BlockFilter:
        return BlockFilter(*(getattr(self, name) for name in BlockFilter._fields))

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        if state is None:
            state = self.system.steady * x[..., :1, :] * self.settled
        if (rows := x.shape[-2]) > SHORT:
            return apply_filter(self.system, x, state)
        if (key := (rows, x.device, x.dtype)) not in self._matrices:
            self._matrices[key] = chunk_matrix(self.system, rows)
        both = self._matrices[key] @ torch.cat([x, state], -2)
        return both[..., :rows, :], both[..., rows:, :]
