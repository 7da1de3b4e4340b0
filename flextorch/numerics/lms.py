"""The least-mean-squares rule of Widrow and Hoff."""

import torch
from torch import Tensor


def lms(taps: Tensor, target: Tensor, steps: Tensor, start: Tensor) -> Tensor:
    """One pass of w += μ (d − w·u) u over time, for a batch of filters.

    Args:
        taps: u, (frames, ..., length).
        target: d, (frames, ...).
        steps: μ for each frame, (frames, ...). A step of 0 skips the frame.
        start: The first weights, (..., length), with the full batch shape. A NaN marks a tap
            that the filter does not have; it comes back as 0.
    """
    present, weights = start.isfinite(), start.nan_to_num(0.0)
    for u, d, step in zip(taps, target, steps, strict=True):
        u = u * present
        error = d - torch.linalg.vecdot(weights, u)
        weights.addcmul_((step * error)[..., None], u)
    return weights
