"""Models that were each fitted to one finger, as one model."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.stage import Stage, State


class SideBySide(Stage):
    """Gives each stage the same input, and joins their outputs.

    The stages have the same look-ahead and the same details.
    """

    def __init__(self, stages: Sequence[Stage]) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(stages)

    @property
    def lookahead(self) -> float:
        return float(self.stages[0].lookahead)

    @property
    def details(self) -> tuple[str, ...]:
        return tuple(self.stages[0].details)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        states = state or [None] * len(self.stages)
        results = [stage(x, own) for stage, own in zip(self.stages, states, strict=True)]
        return self._join([y for y, _ in results]), [own for _, own in results]

    def flush(self, state: State) -> Tensor | None:
        held = [stage.flush(own) for stage, own in zip(self.stages, state or (), strict=False)]
        return self._join(held) if held and held[0] is not None else None

    def _join(self, outputs: list[Tensor]) -> Tensor:
        return torch.cat(outputs, -2 if self.details else -1)
