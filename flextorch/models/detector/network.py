"""From a detector's scores to a state that is on or off."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from flextorch.stage import Stage, State


class SwitchState(NamedTuple):
    """Whether each of the latest frames was above the upper level, and the latest `on`."""

    above: Tensor
    on: Tensor


def latch(rises: Tensor, falls: Tensor, before: Tensor) -> Tensor:
    """1 from each rise to the next fall, and `before` up to the first of either.

    All are 1 or 0 along (..., frames, outputs), and `before` is one frame. This is the recursion
    on[t] = rises[t] + holds[t] × on[t − 1], of which each pass doubles the frames covered.
    """
    on, holds = rises, (1 - rises) * (1 - falls)
    for shift in (1 << i for i in range((int(on.shape[-2]) - 1).bit_length())):
        on = on + holds * nn.functional.pad(on[..., :-shift, :], (0, 0, shift, 0))
        holds = holds * nn.functional.pad(holds[..., :-shift, :], (0, 0, shift, 0), value=1.0)
    return on + holds * before


def hysteresis(
    scores: Tensor, upper: Tensor, lower: Tensor, frames: int, state: State = None
) -> tuple[Tensor, State]:
    """The `on` of a `Switch`, and the next state. The levels broadcast against the scores."""
    above, below = (scores >= upper).to(scores), (scores < lower).to(scores)
    if state is None:
        off = torch.zeros_like(above[..., :1, :])
        state = SwitchState(off.expand(*off.shape[:-2], frames, -1), off)
    joined, count = torch.cat([state.above, above], -2), above.shape[-2]
    rises = above
    for start in range(1, frames):
        rises = rises * joined[..., start : start + count, :]
    on = latch(rises, below, state.on)
    return on, SwitchState(joined[..., count:, :], on[..., -1:, :])


class Switch(Stage):
    """(..., frames, fingers) scores -> (..., frames, fingers, the score and `on`).

    A finger turns on when its score has been at least `upper` for `frames` frames in a row, and
    off when it falls below `lower`. Both levels are (fingers,).
    """

    def __init__(self, upper: Tensor, lower: Tensor, frames: int) -> None:
        super().__init__()
        self.upper, self.lower, self.frames = nn.Buffer(upper), nn.Buffer(lower), frames

    @property
    def details(self) -> tuple[str, ...]:
        return ("on",)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        on, state = hysteresis(x, self.upper, self.lower, self.frames, state)
        return torch.stack([x, on], -1), state
