"""A model's outputs in the range of another glove."""

from torch import Tensor, nn

from flextorch.stage import Stage, State

# The further outputs that are in the glove's unit too, and so are rescaled. Probabilities are not.
POSITIONS = "observation", "lower", "upper"


class Rescaled(Stage):
    """factor × what the `stage` gives + offset. Both are (outputs,), and the factor is positive."""

    def __init__(self, stage: Stage, factor: Tensor, offset: Tensor) -> None:
        super().__init__()
        self.stage, self.factor, self.offset = stage, nn.Buffer(factor), nn.Buffer(offset)
        # 1 for the main output, and for each further one that is rescaled.
        self.moved = nn.Buffer(
            factor.new_tensor([1, *(name in POSITIONS for name in stage.details)])
        )

    @property
    def lookahead(self) -> float:
        return self.stage.lookahead

    @property
    def details(self) -> tuple[str, ...]:
        return self.stage.details

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        y, state = self.stage(x, state)
        return self._mapped(y) if y.numel() else y, state

    def flush(self, state: State) -> Tensor | None:
        return None if (held := self.stage.flush(state)) is None else self._mapped(held)

    def _mapped(self, y: Tensor) -> Tensor:
        if not self.details:
            return self.factor * y + self.offset
        return (self.factor[:, None] * y + self.offset[:, None]).where(self.moved > 0, y)
