"""Deep logistic-weighted regression: a recurrent trunk under a regression head and a gate head.

    features -> spatial filters -> a temporal filter each -> GELU -> GRU -> flexion × σ(gate)

An ensemble is one batched network: the first axis of every weight counts its members.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.decoding.heads import Head
from flextorch.numerics.gru import gru
from flextorch.stage import Stage, State


def initial_weights(
    members: int,
    inputs: int,
    width: int,
    kernel: int,
    outputs: int,
    causal: bool,
    like: Tensor,
    seed: int,
) -> dict[str, Tensor]:
    """Drawn on the CPU, so that a seed means the same on every device."""
    generator, directions = torch.Generator().manual_seed(seed), 1 if causal else 2

    def normal(variance: float, *shape: int) -> Tensor:
        return (
            torch.randn(members, *shape, generator=generator, device="cpu").to(like) * variance**0.5
        )

    bias = torch.cat([like.new_ones(members, 1, outputs), -like.new_ones(members, 1, outputs)], -1)
    return {
        "spatial": normal(0.25 / inputs, inputs, width),
        "temporal": normal(0.32 / kernel, width, kernel) + 1 / kernel,
        "temporal_bias": like.new_zeros(members, width),
        "drive": normal(1 / width, directions, width, 3 * width),
        "drive_bias": like.new_zeros(members, directions, 1, 3 * width),
        "recurrent": normal(0.5 / width, directions, width, 3 * width),
        "heads": normal(0.25 / (directions * width), directions * width, 2 * outputs),
        "heads_bias": bias,
    }


def network(
    weights: Mapping[str, Tensor],
    x: Tensor,
    state: State = None,
    dropout: Tensor | None = None,
    shift: Tensor | None = None,
) -> tuple[Tensor, Tensor, State]:
    """Every member's gated output and gate logits, both (members, time, batch, outputs).

    Args:
        x: (time, batch, inputs).
        state: The temporal filters' past and the GRU's state.
        dropout: A factor for each filter, (batch, members × width).
        shift: Added to the spatial filters' outputs, (batch, members × width).
    """
    members, directions, width, _ = weights["recurrent"].shape
    (time, batch, _), kernel = x.shape, weights["temporal"].shape[-1]
    past, hidden = state or (None, None)

    h = x @ weights["spatial"].transpose(0, 1).flatten(1)
    h = h if shift is None else h + shift
    h = torch.cat([h.new_zeros(kernel - 1, *h.shape[1:]) if past is None else past, h])
    past = h[time:]
    h = _filtered(h, weights["temporal"].flatten(0, 1), weights["temporal_bias"].flatten())
    h = nn.functional.gelu(h) if dropout is None else nn.functional.gelu(h) * dropout

    # From here on, each direction of each member is a network of its own.
    h = h.unflatten(-1, (members, 1, width)).permute(2, 3, 0, 1, 4)
    h = _second_reversed(h.expand(-1, directions, -1, -1, -1)).flatten(0, 1).flatten(1, 2)
    bias, matrix = weights["drive_bias"].flatten(0, 1), weights["drive"].flatten(0, 1)
    drive = torch.baddbmm(bias, h, matrix).unflatten(1, (time, batch))
    hidden = drive.new_zeros(members * directions, batch, width) if hidden is None else hidden
    states = gru(drive, weights["recurrent"].flatten(0, 1), hidden)
    h = _second_reversed(states.unflatten(0, (members, directions))).movedim(1, -2)

    h = h.reshape(members, time * batch, -1)
    heads = torch.baddbmm(weights["heads_bias"], h, weights["heads"])
    flexion, logits = (own.unflatten(1, (time, batch)).contiguous() for own in heads.chunk(2, -1))
    return flexion * logits.sigmoid(), logits, (past, states[:, -1])


def _filtered(h: Tensor, filters: Tensor, bias: Tensor) -> Tensor:
    """(kernel − 1 + time, batch, units) -> (time, batch, units), by `filters` (units, kernel)."""
    if len(h) == filters.shape[1]:  # One live frame, for which a convolution is slow to set up.
        return (h * filters.T[:, None]).sum(0, keepdim=True) + bias
    # As an image with its channels last, for which there are fast depthwise kernels.
    image, kernels = h[None].permute(0, 3, 1, 2), filters[:, None, :, None]
    return nn.functional.conv2d(image, kernels, bias, groups=len(filters))[0].permute(1, 2, 0)


def _second_reversed(series: Tensor) -> Tensor:
    """(members, directions, time, ...), with the second direction, if any, running backwards."""
    return series if series.shape[1] == 1 else torch.stack([series[:, 0], series[:, 1].flip(1)], 1)


class DeepLWR(Head):
    """rest + scale × the mean over an ensemble of flexion(h) × σ(gate(h)), h a recurrent state.

    The two heads are those of
    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.

    `mean` and `spread`, (channels, kinds), standardise the features that it reads. It leaves any
    further kinds, which are history, to the linear model beside it. `calibrated` holds further
    networks, which rely more on the features' levels, and join in once those are renewed.
    """

    def __init__(
        self,
        weights: Mapping[str, Tensor],
        mean: Tensor,
        spread: Tensor,
        rest: Tensor,
        scale: Tensor,
        calibrated: "DeepLWR | None" = None,
    ) -> None:
        super().__init__()
        self.calibrated = calibrated
        self.names = list(weights)
        for name, weight in weights.items():
            self.register_buffer(name, _stored(name, weight))
        self.mean, self.spread = nn.Buffer(mean), nn.Buffer(spread)
        self.rest, self.scale = nn.Buffer(rest), nn.Buffer(scale)

    @property
    def weights(self) -> dict[str, Tensor]:
        return {name: getattr(self, name) for name in self.names}

    def join_calibrated(self) -> None:
        if self.calibrated is not None:
            for name, weight in self.calibrated.weights.items():
                setattr(self, name, _stored(name, torch.cat([weight, getattr(self, name)])))
            self.calibrated = None

    @property
    def lookahead(self) -> float:
        return 0.0 if self.weights["recurrent"].shape[1] == 1 else math.inf

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        columns = ((x[..., : self.mean.shape[-1]] - self.mean) / self.spread).flatten(-2)
        series = columns.reshape(-1, *columns.shape[-2:]).transpose(0, 1)
        outputs, _, state = network(self.weights, series, state)
        mean = outputs.mean(0).transpose(0, 1).reshape(*columns.shape[:-1], -1)
        return self.rest + self.scale * mean, state

    def input_weights(self) -> list[Tensor]:
        return [self.weights["spatial"].transpose(0, 1)]

    def on_channels(self, keep: Tensor, count: int) -> "DeepLWR":
        spatial = self.weights["spatial"].unflatten(1, (count, -1))[:, keep].flatten(1, 2)
        weights = self.weights | {"spatial": spatial}
        return DeepLWR(weights, self.mean[keep], self.spread[keep], self.rest, self.scale)


def _stored(name: str, weight: Tensor) -> Tensor:
    """The spatial filters lie in memory in the order in which a chunk is multiplied by them."""
    return weight.transpose(0, 1).contiguous().transpose(0, 1) if name == "spatial" else weight


class Blend(Head):
    """A weighted sum of heads that read the same input, and give a frame for each frame."""

    def __init__(self, stages: Sequence[Stage], shares: Sequence[float]) -> None:
        super().__init__()
        self.stages: Any = nn.ModuleList(stages)
        self.shares = list(shares)

    @property
    def lookahead(self) -> float:
        return float(max(stage.lookahead for stage in self.stages))

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        pairs = zip(self.stages, state or [None] * len(self.stages), strict=True)
        outputs, states = zip(*(stage(x, own) for stage, own in pairs), strict=True)
        first, *others = (share * y for share, y in zip(self.shares, outputs, strict=True))
        return sum(others, first), states

    def input_weights(self) -> list[Tensor]:
        return [weight for stage in self.stages for weight in stage.input_weights()]

    def on_channels(self, keep: Tensor, count: int) -> "Blend":
        return Blend([stage.on_channels(keep, count) for stage in self.stages], self.shares)
