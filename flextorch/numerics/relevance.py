"""Which electrodes and which kinds of feature say something about the targets.

Few electrodes lie over the hand area, and they matter to all fingers. Pooling the evidence over
fingers and features finds them far more surely than any one weight can.
"""

import torch
from torch import Tensor

# No channel or kind counts as less relevant than this share of the average.
FLOOR = 0.01


def relevance(x: Tensor, y: Tensor, masks: Tensor, scale: Tensor | None = None) -> Tensor:
    """Each feature's channel relevance times its kind relevance, for each fold.

    A channel's relevance is its squared covariance with the targets, averaged over its kinds and
    the targets, relative to the average channel; a kind's likewise.

    Args:
        x: (channels, kinds, frames).
        y: (frames, targets), finite.
        masks: (folds, frames), the frames that each fold may learn from.
        scale: (channels, kinds), the features' deviations, unless they are standardised.

    Returns:
        (folds, channels, kinds), positive and about 1 on average.
    """
    shares = (masks / masks.sum(1, keepdim=True))[..., None]
    centred = y - (shares * y).sum(1, keepdim=True)
    spread = (shares * centred.square()).sum(1, keepdim=True).sqrt()
    weighted = (shares * centred / spread).where(spread > 1e-4, 0.0)
    covariance = torch.einsum("ckt,ftn->fnck", x, weighted)
    evidence = (covariance if scale is None else covariance / scale).square().mean(1) + 1e-12
    evidence = evidence / evidence.mean((1, 2), keepdim=True)
    channels, kinds = evidence.mean(2, keepdim=True), evidence.mean(1, keepdim=True)
    return channels.clamp(min=FLOOR) * kinds.clamp(min=FLOOR)
