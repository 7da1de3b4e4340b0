"""A causal FIR filter over each output of a model."""

import torch
from torch import Tensor, nn

from flextorch.stage import Stage, State


def recent(x: Tensor, past: Tensor | None, length: int) -> tuple[Tensor, Tensor]:
    """Each frame of (..., frames, outputs) with those before it, and the past to carry on.

    The first is a view, (..., frames, outputs, length), oldest first and 0 before the start.
    """
    if past is None:
        past = x.new_zeros(*x.shape[:-2], length - 1, x.shape[-1])
    joined = torch.cat([past, x], -2)
    return joined.unfold(-2, length, 1), joined[..., x.shape[-2] :, :]


class FIR(Stage):
    """Filters each output's distance from `centre` with its own (outputs, length) `taps`."""

    def __init__(self, taps: Tensor, centre: Tensor) -> None:
        super().__init__()
        self.taps, self.centre = nn.Buffer(taps), nn.Buffer(centre)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        windows, state = recent(x - self.centre, state, self.taps.shape[1])
        return self.centre + torch.linalg.vecdot(windows, self.taps), state
