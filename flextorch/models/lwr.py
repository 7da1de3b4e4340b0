"""Logistic-weighted regression (Chen, Liu and Litt 2014)."""

import torch
from torch import Tensor, nn

from flextorch.models.linear import Linear
from flextorch.stage import Stage, State


def log_gate(logits: Tensor, exclusive: bool) -> Tensor:
    """The log-probability that each finger moves, from (..., fingers) logits.

    If `exclusive`, probabilities that sum to more than 1 are scaled down to sum to 1.
    """
    # An export makes logsigmoid the logarithm of a rounded sigmoid, which is coarse far below 0.
    log_p = -nn.functional.softplus(-logits)
    return log_p - log_p.logsumexp(-1, keepdim=True).clamp(min=0) if exclusive else log_p


def gated(flexion: Tensor, logits: Tensor, alpha: Tensor, exclusive: bool = False) -> Tensor:
    """flexion × σ(logits)^α, the paper's eq. 4, through logarithms to keep gradients finite."""
    return flexion * torch.exp(alpha * log_gate(logits, exclusive))


class LogisticWeighted(Stage):
    """prediction = rest + regression(x) × σ(gate(x))^α, for each finger.

    The regression head gives the distance from the rest level. This is eq. 4 of
    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.
    """

    def __init__(
        self, regression: Linear, gate: Linear, alpha: Tensor, rest: Tensor, exclusive: bool
    ) -> None:
        super().__init__()
        self.regression, self.gate, self.exclusive = regression, gate, exclusive
        self.alpha, self.rest = nn.Buffer(alpha), nn.Buffer(rest)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        # One product for both heads reads the features once.
        weight = torch.cat([self.regression.weight, self.gate.weight])
        bias = torch.cat([self.regression.bias, self.gate.bias])
        flexion, logits = nn.functional.linear(x.flatten(-2), weight, bias).chunk(2, -1)
        return self.rest + gated(flexion, logits, self.alpha, self.exclusive), None
