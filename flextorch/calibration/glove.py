"""What a new session's targets say of the glove: which fingers moved, and in what range."""

import math
from copy import deepcopy
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.decoding.decoder import Decoder
from flextorch.decoding.parts import in_order
from flextorch.decoding.usual import target_levels
from flextorch.features.sessions import STILL
from flextorch.models.rescaled import Rescaled
from flextorch.numerics.statistics import correlation, deviation
from flextorch.stage import Chain

# A range is another from this factor on, or once its rest has moved by this share of it.
OTHER_RANGE, OTHER_REST = 1.5, 0.5
# From this r on, the decoded finger shows that the real one moved, however little the glove did.
FOLLOWS = 0.4


class Glove(NamedTuple):
    """new targets = factor × targets in the range of training + offset. Each is (targets,)."""

    factor: Tensor
    offset: Tensor
    still: Tensor

    @property
    def changed(self) -> Tensor:
        return (self.factor != 1) | (self.offset != 0)


def read_glove(y: Tensor, decoded: Tensor, usual: Tensor, decoded_still: Tensor) -> Glove:
    """From (frames, targets) of the glove and of the decoder, and training's `target_levels`.

    A finger that only moves less has a smaller range too, but then so has the decoded one. So the
    glove's range has changed only if its slope on the decoded finger has changed likewise.
    """
    (rest, span, spread), (usual_rest, usual_span, usual_spread) = target_levels(y), usual
    r = correlation(decoded, y).nan_to_num(0.0)
    telling = (r > FOLLOWS) & ~decoded_still & (usual_span > 0) & (span > 0)
    by_range, by_slope = (span / usual_span).log(), (r * spread / deviation(decoded)).log()
    agreed = (by_range * by_slope > 0) & (
        by_range.abs().minimum(by_slope.abs()) > math.log(OTHER_RANGE)
    )
    factor = ((by_range + by_slope) / 2).exp().where(agreed, 1.0)
    # The other fingers are on the same glove.
    factor = factor.where(telling, factor[telling].median() if telling.any() else 1.0)
    shifted = (rest - usual_rest).abs() > OTHER_REST * usual_span
    # Without any movement, a finger far from its rest may as well be held there.
    moved = (factor != 1) | (shifted & telling.any())
    offset = (rest - factor * usual_rest).where(moved, 0.0)
    return Glove(factor, offset, spread <= STILL * factor * usual_spread)


def in_new_range(decoder: Decoder, glove: Glove) -> Decoder:
    """A copy whose outputs are in the new glove's range."""
    new, (factor, offset, _) = deepcopy(decoder), glove
    *stages, last = in_order(new.model)
    new.model = Chain([*stages, Rescaled(last, factor, offset)])
    if ranges := new.about.get("ranges"):
        new.about["ranges"] = (
            factor.new_tensor(ranges) * factor[:, None] + offset[:, None]
        ).tolist()
    if new.usual is not None:
        new.usual.output_deviation.mul_(factor)
        new.usual.targets.mul_(factor).add_(torch.stack([offset, 0 * offset, 0 * offset]))
    return new
