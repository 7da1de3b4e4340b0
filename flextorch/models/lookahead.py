"""A fixed look-ahead, for a model that has learned to give each frame's output late."""

from torch import Tensor

from flextorch.stage import Stage, State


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
        owed = 0 if state is None else state[0]
        skipped = min(self.frames - owed, int(x.shape[-2]))
        return x[..., skipped:, :], (owed + skipped, x[..., -1:, :].clone())

    def flush(self, state: State) -> Tensor | None:
        if state is None or not state[0]:
            return None
        owed, last = state
        return last.expand(*last.shape[:-2], owed, -1).clone()
