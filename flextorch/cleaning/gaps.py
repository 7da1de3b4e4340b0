"""Filling in samples that are missing."""

import torch
from torch import Tensor

from flextorch.numerics.branching import unless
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
        # The sum of the squares bounds each of them, and is NaN if any is. It takes one pass.
        values = x.flatten()
        (x,) = unless(values.dot(values) < self.largest**2, [x], lambda: [self._fill(x, state)])
        return x, x.narrow(self.axis, x.shape[self.axis] - 1, 1).clone()

    def _fill(self, x: Tensor, latest: Tensor | None) -> Tensor:
        """Pack each channel's good values together, and look each row up by their count so far."""
        axis, good = self.axis, (x.abs() < self.largest).long()
        before = torch.zeros_like(x.narrow(axis, 0, 1)) if latest is None else latest
        count = good.cumsum(axis)
        packed = torch.cat([before, x], axis).scatter(axis, count * good, x)
        return packed.gather(axis, count).where(count > 0, before)
