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
from flextorch.features.sessions import STILL
from flextorch.numerics.statistics import correlation, cross_correlation, deviation, quantiles
from flextorch.postprocessing.rescaled import Rescaled
from flextorch.stage import Chain

# The glove's range counts as changed from this factor, up or down. Less would mistake a day of
# weaker or stronger movements for another glove.
MIN_RANGE_RATIO = 1.5
# Its rest level counts as changed once that and the mean error reach this share of the usual range.
MIN_REST_SHIFT = 0.5
# From this r, an output follows a target.
MIN_CORRELATION = 0.4
# A target must cover this share of each side of rest that had at least this share of its range.
COVERED, SIDE = 0.4, 0.25
# The share of a cue's frames that lie at its ends. The rest are interpolated at its edges.
ON_OR_OFF = 0.9


class GloveMapping(NamedTuple):
    """The map new targets = factor × targets in the range of training + offset.

    Each field is (targets,).
    """

    factor: Tensor
    offset: Tensor

    @property
    def changed(self) -> Tensor:
        return (self.factor != 1) | (self.offset != 0)


def read_glove(y: Tensor, decoded: Tensor, usual: Tensor, usual_output: Tensor) -> GloveMapping:
    """Estimate how a new session's glove relates to that of training.

    A finger that merely moves less has a smaller range too, but then so has the decoded finger. So
    the factor is estimated twice: as the ratio of the new range to the old, and as the slope of the
    glove on the decoder's output. If both pass `MIN_RANGE_RATIO` in the same direction, it is their
    geometric mean, and otherwise 1.

    Args:
        y, decoded: (frames, targets), from the glove and from the decoder.
        usual: The `target_levels` of training.
        usual_output: (targets,), the outputs' standard deviations in training.
    """
    (rest, extent, spread), (usual_rest, usual_extent, usual_spread) = target_levels(y), usual
    r = correlation(decoded, y).nan_to_num(0.0)
    # At rest an output is mostly noise, so only the part of it that follows the glove is movement.
    # A regression's r is the ratio of its output's standard deviation to its target's.
    usual_r = (usual_output / usual_spread).nan_to_num(0.0).clamp(max=1)
    moving = r * decoded.std(0) > STILL * usual_r * usual_output
    informative = (r > MIN_CORRELATION) & moving & (usual_extent > 0) & (extent > 0)
    by_range, by_slope = (extent / usual_extent).log(), (r * spread / deviation(decoded)).log()
    agreed = (by_range * by_slope > 0) & (
        by_range.abs().minimum(by_slope.abs()) > math.log(MIN_RANGE_RATIO)
    )
    factor = ((by_range + by_slope) / 2).exp().where(agreed, 1.0)
    # The other fingers are on the same glove, so they get the median factor.
    factor = factor.where(informative, factor[informative].median() if informative.any() else 1.0)
    moves = torch.stack([rest - usual_rest, (y - decoded).mean(0)])
    shifted = (moves.abs() > MIN_REST_SHIFT * usual_extent).all(0)
    # If no finger moves, a new level may be a held posture, so the rest level is left alone.
    remapped = (factor != 1) | (shifted & informative)
    offset = (rest - factor * usual_rest).where(remapped, 0.0)
    return GloveMapping(factor, offset)


def have_moved(y: Tensor, glove: GloveMapping, usual: Tensor, below: Tensor | None) -> Tensor:
    """(targets,): whether each came near rest, and went far enough to every side that it uses.

    Args:
        usual, below: Training's `target_levels`, and the share of each range that lay below rest.
    """
    low, high = quantiles((y - glove.offset) / glove.factor, 0.01, 0.99)
    # Targets that are only ever on or off are cues, whose height says nothing of the movement.
    if (((y == y.amin(0)) | (y == y.amax(0))).float().mean(0) > ON_OR_OFF).all():
        moved = high > low
        return moved if below is None else moved & ((below < SIDE) | (low < usual[0]))
    rest, extent, _ = usual
    if below is None:
        return high - low > (1 + COVERED) / 2 * extent
    sides, reached = torch.stack([below, 1 - below]), torch.stack([rest - low, high - rest])
    far = (reached > COVERED * sides * extent) | (sides < SIDE)
    has_rested = (reached > -SIDE * extent).all(0)
    return far.all(0) & has_rested & (high - low > COVERED * extent)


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
    new, (factor, offset) = deepcopy(decoder), glove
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
