"""A recursive (IIR) filter as a stage."""

from collections.abc import Sequence

import torch
from torch import Tensor

from flextorch.numerics.filters import SHORT, BlockFilter, apply_filter, block_filter, chunk_matrix
from flextorch.stage import Stage, State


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
            # A released `state_dict` has all but these two.
            self.register_buffer(name, matrix, persistent=name not in ("carry", "leaps"))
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
        y, state = both.split([rows, state.shape[-2]], -2)
        return y, state
