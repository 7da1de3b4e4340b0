"""Renewing the features' centres and scales, where they have really changed."""

import math
from copy import deepcopy
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.decoding.chains import before_standardising, main_output, standard_scores
from flextorch.decoding.training_statistics import Usual
from flextorch.features.conditioning import NORMAL_IQR, Standardise
from flextorch.features.sessions import STILL, levels, log_ratio
from flextorch.numerics.statistics import quantiles
from flextorch.stage import Chain, Stage

# A change is significant from this many times what the minutes of a training session differ by.
SIGNIFICANT_SPREADS = 3.0
# The share of that spread which is the minute's own noise. The rest is slow drift, which the minute
# shares with the session that follows it.
NOISE_SHARE = 0.3
# With one degree of freedom. It turns a median of squares into a variance.
MEDIAN_OF_CHI_SQUARED = 0.455
# For a release that kept no `Usual`: what minutes differ by, in deviations and as a logarithm.
ASSUMED_SPREAD = 0.2
# A feature with this scale no longer counts.
SILENCED = 1e30


class Renewal(NamedTuple):
    """A model with renewed scales.

    Attributes:
        shift: (channels, kinds), what was taken out of each feature, in its usual deviations.
        still: (outputs,), true for each that hardly moved. What depends on it was left alone.
    """

    model: Stage
    shift: Tensor
    still: Tensor


class Change(NamedTuple):
    """Of each feature, in standard scores: z is renewed to mean + (z − mean − shift) / ratio."""

    mean: Tensor
    shift: Tensor
    log_ratio: Tensor


def renewed_scales(
    model: Stage,
    frames: Tensor,
    seconds: float,
    usual: Usual | None,
    output_deviation: Tensor,
    still: Tensor | None = None,
) -> Renewal:
    """From a new session's frames. `still` is given where the targets tell.

    A minute also differs from training in what the subject did. So a change counts only beyond
    what training's own minutes differ by, and beyond what a target that stood still explains.
    """
    z = standard_scores(model, frames)
    size: Tensor
    if usual is not None:
        found, shorter = levels(z), math.sqrt(max(1.0, usual.seconds / seconds))
        change = Change(
            usual.mean, found.mean - usual.mean, log_ratio(found.deviation, usual.deviation)
        )
        spreads, size = (
            (shorter * usual.mean_spread, shorter * usual.deviation_spread),
            usual.deviation,
        )
    elif before_standardising(model)[1] is not None:
        low, middle, high = quantiles(z, 0.25, 0.5, 0.75)
        change = Change(
            0 * middle, middle, ((high - low) / NORMAL_IQR).where(high > low, 1.0).log()
        )
        spreads, size = (0 * middle + ASSUMED_SPREAD,) * 2, torch.ones_like(middle)
    else:
        change = Change(*[torch.zeros_like(z[0])] * 3)
        spreads, size = (change.mean + 1,) * 2, change.mean + 1
    if still is None:
        centred = _renewed(model, change._replace(log_ratio=0 * change.log_ratio))
        still = main_output(centred, frames).std(0) < STILL * output_deviation * _noise_ratio(
            change, usual
        )
    # The share of a feature's deviation that may come from the targets that stood still.
    explained = torch.full_like(size, math.sqrt(still.float().mean()))
    if usual is not None and not still.all():
        explained = (usual.tuning * still).norm(dim=-1).clamp(max=1)
    shift = _shrunk(change.shift, spreads[0].hypot(explained * size))
    lost = -0.5 * (1 - explained.square()).clamp(min=0.1).log()
    ratio = _shrunk(change.log_ratio, spreads[1].hypot(lost))
    renewed = _renewed(model, Change(change.mean, shift, ratio))
    return Renewal(renewed, shift / size.clamp(min=size.median() / 2), still)


def _noise_ratio(change: Change, usual: Usual | None) -> Tensor:
    """The typical feature's deviation over what it would be at rest in training, at most 1.

    On a day when all features are smaller, so is an output that does move.
    """
    at_rest = 1 if usual is None else (1 - usual.tuning.square().sum(-1)).clamp(min=0.1) ** 0.5
    return (change.log_ratio.exp() / at_rest).median().clamp(max=1)


def silence(model: Stage, channels: list[int]) -> None:
    if (standardise := before_standardising(model)[1]) is not None:
        standardise.scale[channels] = SILENCED


def _shrunk(change: Tensor, spread: Tensor) -> Tensor:
    """The lasting part of a change, by empirical Bayes: change × τ² / (τ² + noise²).

    The noise is `NOISE_SHARE` × spread. τ² is the variance of the lasting changes: what the typical
    feature's change² has beyond `SIGNIFICANT_SPREADS` spreads, or what the feature's own has if
    that is more. So on a day when everything has changed, all of it is renewed, and otherwise only
    what stands out.
    """
    typical = (
        change.square().median() / MEDIAN_OF_CHI_SQUARED
        - (SIGNIFICANT_SPREADS * spread.median()) ** 2
    )
    variance = (
        (change.square() - (SIGNIFICANT_SPREADS * spread).square()).maximum(typical).clamp(min=0)
    )
    return (change * variance / (variance + (NOISE_SHARE * spread).square())).nan_to_num(0.0)


def _renewed(model: Stage, change: Change) -> Stage:
    model, ratio = deepcopy(model), change.log_ratio.exp()
    if (stage := before_standardising(model)[1]) is None:
        stage = Standardise(torch.zeros_like(ratio), torch.ones_like(ratio), None)
        model = Chain([stage, model])
    stage.centre.add_(stage.scale * (change.shift + change.mean * (1 - ratio)))
    stage.scale.mul_(ratio)
    return model
