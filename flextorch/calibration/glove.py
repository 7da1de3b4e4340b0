"""What a new session's targets say of the glove: which fingers moved, and in what range."""

import math
from copy import deepcopy
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.decoding.chains import in_order
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.training_statistics import target_levels
from flextorch.features.sessions import STILL
from flextorch.numerics.statistics import correlation, deviation
from flextorch.postprocessing.rescaled import Rescaled
from flextorch.stage import Chain

# The glove's range counts as changed from this factor, up or down. Less would mistake a day of
# weaker or stronger movements for another glove.
MIN_RANGE_RATIO = 1.5
# Its rest level counts as changed once it has moved by this share of the range in training.
MIN_REST_SHIFT = 0.5
# From this r between glove and decoder, a finger has really moved, however small the glove's values
# are. Only such a finger is used to estimate the range.
MIN_CORRELATION = 0.4


class GloveMapping(NamedTuple):
    """The map new targets = factor × targets in the range of training + offset.

    Each field is (targets,). `still` marks the fingers that hardly moved in the new session.
    """

    factor: Tensor
    offset: Tensor
    still: Tensor

    @property
    def changed(self) -> Tensor:
        return (self.factor != 1) | (self.offset != 0)


def read_glove(y: Tensor, decoded: Tensor, usual: Tensor, decoded_still: Tensor) -> GloveMapping:
    """Estimate how a new session's glove relates to that of training.

    A finger that merely moves less has a smaller range too, but then so has the decoded finger. So
    the factor is estimated twice: as the ratio of the new range to the old, and as the slope of the
    glove on the decoder's output. If both pass `MIN_RANGE_RATIO` in the same direction, it is their
    geometric mean, and otherwise 1.

    Args:
        y, decoded: (frames, targets), from the glove and from the decoder.
        usual: The `target_levels` of training.
        decoded_still: (targets,), the fingers whose decoded output hardly moves.
    """
    (rest, extent, spread), (usual_rest, usual_extent, usual_spread) = target_levels(y), usual
    r = correlation(decoded, y).nan_to_num(0.0)
    informative = (r > MIN_CORRELATION) & ~decoded_still & (usual_extent > 0) & (extent > 0)
    by_range, by_slope = (extent / usual_extent).log(), (r * spread / deviation(decoded)).log()
    agreed = (by_range * by_slope > 0) & (
        by_range.abs().minimum(by_slope.abs()) > math.log(MIN_RANGE_RATIO)
    )
    factor = ((by_range + by_slope) / 2).exp().where(agreed, 1.0)
    # The other fingers are on the same glove, so they get the median factor.
    factor = factor.where(informative, factor[informative].median() if informative.any() else 1.0)
    shifted = (rest - usual_rest).abs() > MIN_REST_SHIFT * usual_extent
    # If no finger moves, a new level may be a held posture, so the rest level is left alone.
    remapped = (factor != 1) | (shifted & informative.any())
    offset = (rest - factor * usual_rest).where(remapped, 0.0)
    return GloveMapping(factor, offset, spread <= STILL * factor * usual_spread)


def in_new_range(decoder: Decoder, glove: GloveMapping) -> Decoder:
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
