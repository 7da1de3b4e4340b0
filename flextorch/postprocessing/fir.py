"""A causal FIR filter over each output of a model."""

import torch
from torch import Tensor, nn

from flextorch.stage import Stage, State


def sliding_windows(x: Tensor, past: Tensor | None, length: int) -> tuple[Tensor, Tensor]:
    """The last `length` frames at each frame of (..., frames, outputs), and the next `past`.

    The windows are a view, (..., frames, outputs, length), oldest first and 0 before the start.
    """
    if past is None:
        past = x.new_zeros(*x.shape[:-2], length - 1, x.shape[-1])
    joined = torch.cat([past, x], -2)
    return joined.unfold(-2, length, 1), joined[..., x.shape[-2] :, :]


class FIR(Stage):
    """y[t] = centre + Σk taps[length − 1 − k] (x[t − k] − centre), for each output on its own.

    `taps` is (outputs, length), and `centre` is (outputs,).
    """

    def __init__(self, taps: Tensor, centre: Tensor) -> None:
        super().__init__()
        self.taps, self.centre = nn.Buffer(taps), nn.Buffer(centre)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        windows, state = sliding_windows(x - self.centre, state, self.taps.shape[1])
        return self.centre + torch.linalg.vecdot(windows, self.taps), state
