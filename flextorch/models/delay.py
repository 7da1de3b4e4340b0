"""The lag between brain and movement."""

import torch
from torch import Tensor

from flextorch.stage import Stage, State


class Delay(Stage):
    """Gives (..., frames, outputs) `frames` later. The first frame fills the time before it."""

    def __init__(self, frames: int) -> None:
        super().__init__()
        self.frames = frames

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        if state is None:
            state = x[..., :1, :].expand(*x.shape[:-2], self.frames, -1)
        joined, count = torch.cat([state, x], -2), x.shape[-2]
        return joined[..., :count, :], joined[..., count:, :].clone()
