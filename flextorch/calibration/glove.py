"""What a new session's targets say of the glove: what moved, in what range, and in what order."""

import math
from copy import deepcopy
from typing import NamedTuple

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from flextorch.decoding.chains import in_order
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.training_statistics import target_levels
from flextorch.numerics.statistics import correlation, cross_correlation, deviation
from flextorch.postprocessing.rescaled import Rescaled
from flextorch.stage import Chain

# The glove's range counts as changed from this factor, up or down. Less would mistake a day of
# weaker or stronger movements for another glove.
MIN_RANGE_RATIO = 1.5
# Its rest level counts as changed once it has moved by this share of the range in training.
MIN_REST_SHIFT = 0.5
# From this r, an output follows a target.
MIN_CORRELATION = 0.4
# The share of a cue's frames that lie at its ends. The rest are interpolated at its edges.
ON_OR_OFF = 0.9


class GloveMapping(NamedTuple):
    """The map new targets = factor × targets in the range of training + offset.

    Each field is (targets,). `movement` is the share of its usual range that each has covered.
    """

    factor: Tensor
    offset: Tensor
    movement: Tensor

    @property
    def changed(self) -> Tensor:
        return (self.factor != 1) | (self.offset != 0)


def read_glove(y: Tensor, decoded: Tensor, usual: Tensor, moving: Tensor) -> GloveMapping:
    """Estimate how a new session's glove relates to that of training.

    A finger that merely moves less has a smaller range too, but then so has the decoded finger. So
    the factor is estimated twice: as the ratio of the new range to the old, and as the slope of the
    glove on the decoder's output. If both pass `MIN_RANGE_RATIO` in the same direction, it is their
    geometric mean, and otherwise 1.

    Args:
        y, decoded: (frames, targets), from the glove and from the decoder.
        usual: The `target_levels` of training.
        moving: (targets,), true for each output that moves about as much as it did in training.
    """
    (rest, extent, spread), (usual_rest, usual_extent, _) = target_levels(y), usual
    r = correlation(decoded, y).nan_to_num(0.0)
    informative = (r > MIN_CORRELATION) & moving & (usual_extent > 0) & (extent > 0)
    by_range, by_slope = (extent / usual_extent).log(), (r * spread / deviation(decoded)).log()
    agreed = (by_range * by_slope > 0) & (
        by_range.abs().minimum(by_slope.abs()) > math.log(MIN_RANGE_RATIO)
    )
    factor = ((by_range + by_slope) / 2).exp().where(agreed, 1.0)
    # The other fingers are on the same glove, so they get the median factor.
    factor = factor.where(informative, factor[informative].median() if informative.any() else 1.0)
    shifted = (rest - usual_rest).abs() > MIN_REST_SHIFT * usual_extent
    # If no finger moves, a new level may be a held posture, so the rest level is left alone.
    remapped = (factor != 1) | (shifted & informative)
    offset = (rest - factor * usual_rest).where(remapped, 0.0)
    covered = (extent / (factor * usual_extent)).nan_to_num(0.0, 1.0)
    # Targets that are only ever on or off are cues, whose height says nothing of the movement.
    on_or_off = ((y == y.amin(0)) | (y == y.amax(0))).float().mean(0) > ON_OR_OFF
    return GloveMapping(factor, offset, (extent > 0).to(y) if on_or_off.all() else covered)


def mix_ups(y: Tensor, decoded: Tensor, names: list[str]) -> list[str]:
    """A sentence on the outputs that follow another target, and one on those that run backwards."""
    r = cross_correlation(decoded, y).nan_to_num(0.0).cpu().numpy()
    swapped, inverted = [], []
    for i, j in zip(*linear_sum_assignment(abs(r), maximize=True), strict=True):
        if i != j and r[i, j] > MIN_CORRELATION + max(0.0, r[i, i]):
            swapped.append(f"the decoded {names[i]} follows the glove's {names[j]}")
        elif i == j and r[i, i] < -MIN_CORRELATION:
            inverted.append(names[i])
    found = [f"{', and '.join(swapped)}: its sensors may be reversed or swapped"] * bool(swapped)
    if inverted:
        listed = ", ".join(inverted)
        found.append(f"{listed} runs against what is decoded: its sensor may be upside down")
    return found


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
