"""Stages that pick and combine channels."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from flextorch.stage import Stage, State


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

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return x @ self.filters, None


class Keep(Stage):
    """Keep some places along one `axis` of (..., frames, channels, kinds)."""

    axis: ClassVar[int]

    def __init__(self, keep: Tensor) -> None:
        super().__init__()
        self.keep = nn.Buffer(keep)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return x.index_select(self.axis, self.keep), None


class KeepChannels(Keep):
    axis = -2
