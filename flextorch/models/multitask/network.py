"""Linear detectors that share weights (Liu et al. 2010)."""

import torch
from torch import Tensor, nn


class Multitask(nn.Module):
    """The logit (shared + own[k]) · x + bias[k] for each output k, after Liu et al., NIPS 2010.

    It maps (..., n_features) to (..., n_outputs). `flextorch.lightning.Multitask` trains it.

    Args:
        copies: Independent networks in one, such as one for each fold. The output is then
            (..., copies, n_outputs).
    """

    def __init__(self, n_features: int, n_outputs: int, copies: int | None = None) -> None:
        super().__init__()
        leading = () if copies is None else (copies,)
        self.shared = nn.Parameter(torch.zeros(*leading, n_features))
        self.own = nn.Parameter(torch.zeros(*leading, n_outputs, n_features))
        self.bias = nn.Parameter(torch.zeros(*leading, n_outputs))

    def weights(self) -> Tensor:
        """([copies,] n_outputs, n_features)."""
        return self.shared.unsqueeze(-2) + self.own

    def forward(self, x: Tensor) -> Tensor:
        scores = nn.functional.linear(x, self.weights().flatten(0, -2), self.bias.flatten())
        return scores.unflatten(-1, self.bias.shape)

    def penalty(
        self, strength: float | Tensor, shared_strength: float | Tensor, l1: bool = True
    ) -> Tensor:
        """λ Σk R(own[k]) + λ0 R(shared) of their eq. 4: R sums sizes if `l1`, or else squares.

        A strength that is a tensor broadcasts against its weights.
        """
        size = torch.abs if l1 else torch.square
        return (strength * size(self.own)).sum() + (shared_strength * size(self.shared)).sum()
