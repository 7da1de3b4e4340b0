"""A fixed look-ahead, for a model that has learned to give each frame's output late."""

from typing import NamedTuple

from torch import Tensor

from flextorch.stage import Stage, State


class Skipped(NamedTuple):
    """How many inputs were dropped at the start, which `flush` makes up, and the latest input."""

    frames: int
    last: Tensor


class Lookahead(Stage):
    """output[t] = input[t + frames], along (..., frames, outputs) at `rate` frames a second.

    The last input stands in for those after the end.
    """

    def __init__(self, frames: int, rate: float) -> None:
        super().__init__()
        self.frames, self.rate = frames, rate

    @property
    def lookahead(self) -> float:
        return self.frames / self.rate

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        before = 0 if state is None else state.frames
        skipped = min(self.frames - before, int(x.shape[-2]))
        return x[..., skipped:, :], Skipped(before + skipped, x[..., -1:, :].clone())

    def flush(self, state: State) -> Tensor | None:
        if state is None or not state.frames:
            return None
        return state.last.expand(*state.last.shape[:-2], state.frames, -1).clone()
