"""Burg's autoregressive fit, for many short series at once."""

import torch
from torch import Tensor


def burg(x: Tensor, order: int) -> tuple[Tensor, Tensor]:
    """Fit Σ a[j] x[t − j] = noise, with a[0] = 1, to each column of centred (samples, series).

    Each order m takes the reflection coefficient k = −2 Σ f b / Σ (f² + b²) from the forward and
    backward prediction errors f and b, and sets a[j] += k a[m − j]. The denominator is summed anew
    at each order, since the usual recursion for it cancels badly in float32.

    Returns:
        a as (order + 1, series), and the variance of the noise as (series,).
    """
    a = x.new_zeros(order + 1, x.shape[1])
    a[0] = 1
    forward = backward = x
    for m in range(1, order + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = (forward * forward).addcmul_(backward, backward).sum(0)
        reflection = (forward * backward).sum(0).mul_(-2).div_(energy.clamp(min=1e-36))
        forward, backward = (
            torch.addcmul(forward, backward, reflection),
            torch.addcmul(backward, forward, reflection),
        )
        a[1 : m + 1].addcmul_(a[:m].flip(0), reflection)
    return a, (1 - reflection.square()).clamp_(min=0) * energy / (2 * len(forward))
