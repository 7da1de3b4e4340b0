"""What happens to channels from day to day, as transforms of a batch.

A batch is (..., frames, channels, kinds) of standardised features. Each window of frames gets
draws of its own, which hold for the whole window.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

Transform = Callable[[Tensor, torch.Generator], Tensor]


@dataclass(frozen=True)
class ChannelDropout:
    """Each channel is 0, its mean, with this probability.

    The others are not scaled up for it. A later day says less than training did, as these do.
    """

    probability: float

    def __call__(self, x: Tensor, generator: torch.Generator) -> Tensor:
        draws = torch.rand(_each_channel(x), generator=generator, device=x.device)
        return x * (draws >= self.probability)


@dataclass(frozen=True)
class ChannelGain:
    """Each channel is multiplied by exp(deviation × N − deviation² / 2), whose mean is 1."""

    deviation: float

    def __call__(self, x: Tensor, generator: torch.Generator) -> Tensor:
        draws = torch.randn(_each_channel(x), generator=generator, device=x.device)
        return x * (self.deviation * draws - self.deviation**2 / 2).exp()


@dataclass(frozen=True)
class ChannelOffset:
    """Each feature is shifted by deviation × N. Without `each_kind`, a channel's all alike."""

    deviation: float
    each_kind: bool = True

    def __call__(self, x: Tensor, generator: torch.Generator) -> Tensor:
        shape = _each_channel(x, x.shape[-1] if self.each_kind else 1)
        return x + self.deviation * torch.randn(shape, generator=generator, device=x.device)


def _each_channel(x: Tensor, kinds: int = 1) -> tuple[int, ...]:
    return (*x.shape[:-3], 1, x.shape[-2], kinds)
