"""A linear read-out of every feature."""

from collections.abc import Sequence

from torch import Tensor, nn

from flextorch.decoding.heads import LinearHead
from flextorch.stage import State


class Linear(LinearHead):
    """(..., frames, channels, kinds) -> (..., frames, outputs), as weight · x + bias.

    `weight` is (outputs, channels × kinds).
    """

    def __init__(self, weight: Tensor, bias: Tensor) -> None:
        super().__init__()
        self.weight, self.bias = nn.Buffer(weight), nn.Buffer(bias)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        return nn.functional.linear(x.flatten(-2), self.weight, self.bias), None

    def matrices(self) -> list[Tensor]:
        return [self.weight]

    def with_matrices(self, matrices: Sequence[Tensor]) -> "Linear":
        return Linear(matrices[0], self.bias)
