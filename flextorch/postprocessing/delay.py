"""The lag between brain and movement."""

import torch
from torch import Tensor

from flextorch.stage import Stage, State


class Delay(Stage):
    """output[t] = input[t − frames] along (..., frames, outputs). Before that, it is input[0]."""

    def __init__(self, frames: int) -> None:
        super().__init__()
        self.frames = frames

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        if state is None:
            state = x[..., :1, :].expand(*x.shape[:-2], self.frames, -1)
        joined, count = torch.cat([state, x], -2), x.shape[-2]
        return joined[..., :count, :], joined[..., count:, :].clone()
