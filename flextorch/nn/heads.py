"""The two linear models, as modules from (..., n_features) to (..., n_outputs)."""

import math

import torch
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.models.lwr import gated


class LWR(nn.Module):
    """rest + regression(x) × σ(gate(x))^α, eq. 4 of Chen, Liu and Litt, IEEE EMBC 2014.

    `regression` and `gate` are `nn.Linear`s, and `gate(x)` gives the logits of movement. `rest`
    and α, which starts at `alpha`, are learned for each output. If `exclusive`, the outputs'
    probabilities of movement sum to at most 1.
    """

    def __init__(
        self, n_features: int, n_outputs: int, alpha: float = 1.0, exclusive: bool = False
    ) -> None:
        super().__init__()
        if not alpha > 0:
            raise InputError(f"alpha={alpha} is not allowed: it should be greater than 0.")
        self.regression = nn.Linear(n_features, n_outputs)
        self.gate = nn.Linear(n_features, n_outputs)
        self.log_alpha = nn.Parameter(torch.full((n_outputs,), math.log(alpha)))
        self.rest, self.exclusive = nn.Parameter(torch.zeros(n_outputs)), exclusive

    def forward(self, x: Tensor) -> Tensor:
        alpha = self.log_alpha.exp()
        return self.rest + gated(self.regression(x), self.gate(x), alpha, self.exclusive)


class Multitask(nn.Module):
    """The logit (shared + own[k]) · x + bias[k] for each output k, after Liu et al., NIPS 2010."""

    def __init__(self, n_features: int, n_outputs: int) -> None:
        super().__init__()
        self.shared = nn.Parameter(torch.zeros(n_features))
        self.own = nn.Parameter(torch.zeros(n_outputs, n_features))
        self.bias = nn.Parameter(torch.zeros(n_outputs))

    def forward(self, x: Tensor) -> Tensor:
        return nn.functional.linear(x, self.shared + self.own, self.bias)

    def penalty(self, strength: float, shared_strength: float, l1: bool = True) -> Tensor:
        """λ Σk R(own[k]) + λ0 R(shared) of their eq. 4: R sums sizes if `l1`, or else squares."""
        size = torch.abs if l1 else torch.square
        return strength * size(self.own).sum() + shared_strength * size(self.shared).sum()
