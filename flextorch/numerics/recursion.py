"""From one frame to the next, without a loop over the frames."""

import torch
from torch import Tensor


def previous(series: Tensor) -> Tensor:
    """Each frame's predecessor, NaN for the first."""
    return torch.cat([torch.full_like(series[:1], torch.nan), series[:-1]])


def linear_recurrence(x: Tensor, carry: Tensor, before: Tensor | None) -> Tensor:
    """y[t] = carry · y[t − 1] + x[t] along (..., frames, size), for a (size, size) `carry`.

    `before` is y[−1], (..., 1, size), or None for 0. This is a parallel prefix sum: each pass
    doubles the number of frames summed, so it takes log₂(frames) passes.
    """
    y, carry = x.clone(), carry.T
    if before is not None:
        y[..., :1, :] += before @ carry
    for shift in (1 << i for i in range((y.shape[-2] - 1).bit_length())):
        y[..., shift:, :] += y[..., :-shift, :] @ carry
        carry = carry @ carry
    return y
