"""Logistic-weighted regression (Chen, Liu and Litt 2014)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from flextorch.decoding.heads import LinearHead
from flextorch.errors import InputError
from flextorch.models.linear.network import Linear
from flextorch.stage import State

# Along an axis of the two heads.
REGRESSION, GATE = 0, 1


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


class LWR(nn.Module):
    """rest + regression(x) × σ(gate(x))^α, eq. 4 of Chen, Liu and Litt, IEEE EMBC 2014.

    It maps (..., n_features) to (..., n_outputs). `regression` and `gate` are `nn.Linear`s, and
    `gate(x)` gives the logits of movement. `rest` and α, which starts at `alpha`, are learned for
    each output. `flextorch.lightning.LWR` trains this network, from a convex start.

    Args:
        exclusive: Whether the outputs' probabilities of movement sum to at most 1.
        copies: Independent networks in one, such as one for each fold. The output is then
            (..., copies, n_outputs).
        gains: Whether each head has a further factor for each output. That lets a few steps undo
            the shrinkage of a penalised start.
    """

    def __init__(
        self,
        n_features: int,
        n_outputs: int,
        alpha: float = 1.0,
        exclusive: bool = False,
        copies: int | None = None,
        gains: bool = False,
    ) -> None:
        super().__init__()
        if not alpha > 0:
            raise InputError(f"alpha={alpha} is not allowed: it should be greater than 0.")
        shape = (n_outputs,) if copies is None else (copies, n_outputs)
        self.regression = nn.Linear(n_features, math.prod(shape))
        self.gate = nn.Linear(n_features, math.prod(shape))
        self.log_gain = nn.Parameter(torch.zeros(2, *shape)) if gains else None
        self.log_alpha = nn.Parameter(torch.full(shape, math.log(alpha)))
        self.rest, self.exclusive = nn.Parameter(torch.zeros(shape)), exclusive

    def forward(self, x: Tensor) -> Tensor:
        return self.combine(*self.heads(x))

    def heads(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The distance from the rest level, and the logits of movement."""
        flexion, logits = (
            f(x).unflatten(-1, self.rest.shape) for f in (self.regression, self.gate)
        )
        if self.log_gain is None:
            return flexion, logits
        gains = self.log_gain.exp()
        return flexion * gains[REGRESSION], logits * gains[GATE]

    def combine(self, flexion: Tensor, logits: Tensor) -> Tensor:
        return self.rest + gated(flexion, logits, self.log_alpha.exp(), self.exclusive)

    def weights(self, with_gains: bool = True) -> Tensor:
        """(2 heads, [copies,] n_outputs, n_features + 1), with the bias last."""
        each = [torch.cat([f.weight, f.bias[:, None]], 1) for f in (self.regression, self.gate)]
        weights = torch.stack(each).unflatten(1, self.rest.shape)
        if self.log_gain is None or not with_gains:
            return weights
        return weights * self.log_gain.exp()[..., None]


class LogisticWeighted(LinearHead):
    """A trained `LWR` as a decoder holds it: one copy, in the targets' units, as a stage."""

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

    def matrices(self) -> list[Tensor]:
        return [self.regression.weight, self.gate.weight]

    def with_matrices(self, matrices: Sequence[Tensor]) -> "LogisticWeighted":
        regression, gate = (
            Linear(matrices[0], self.regression.bias),
            Linear(matrices[1], self.gate.bias),
        )
        return LogisticWeighted(regression, gate, self.alpha, self.rest, self.exclusive)
