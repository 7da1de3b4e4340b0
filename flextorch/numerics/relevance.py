"""Which electrodes and which kinds of feature say something about the targets.

Few electrodes lie over the hand area, and they matter to all fingers. Pooling the evidence over
fingers and features finds them far more surely than any one weight can.
"""

import torch
from torch import Tensor

# No channel or kind counts as less relevant than this share of the average.
FLOOR = 0.01


def relevance(x: Tensor, y: Tensor, masks: Tensor) -> Tensor:
    """Each feature's channel relevance times its kind relevance, for each fold.

    A channel's relevance is its squared covariance with the targets, averaged over its kinds and
    the targets, relative to the average channel; a kind's likewise.

    Args:
        x: Standardised features, (channels, kinds, frames).
        y: (frames, targets), finite.
        masks: (folds, frames), the frames that each fold may learn from.

    Returns:
        (folds, channels, kinds), positive and about 1 on average.
    """
    shares = (masks / masks.sum(1, keepdim=True))[..., None]
    centred = y - (shares * y).sum(1, keepdim=True)
    spread = (shares * centred.square()).sum(1, keepdim=True).sqrt()
    weighted = (shares * centred / spread).where(spread > 1e-4, 0.0)
    evidence = torch.einsum("ckt,ftn->fckn", x, weighted).square().mean(-1) + 1e-12
    evidence = evidence / evidence.mean((1, 2), keepdim=True)
    channels, kinds = evidence.mean(2, keepdim=True), evidence.mean(1, keepdim=True)
    return channels.clamp(min=FLOOR) * kinds.clamp(min=FLOOR)
