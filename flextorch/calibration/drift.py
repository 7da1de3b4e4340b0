"""Telling the day's drift from what the person did, and undoing it without any targets.

Both move the features' means. But behaviour moves them only along the few directions in which they
moved in training, and only so far. What is left beside those is drift.
"""

from copy import deepcopy
from typing import NamedTuple

import torch
from torch import Tensor

from flextorch.decoding.chains import before_standardising, standard_scores
from flextorch.decoding.folding import main_output
from flextorch.decoding.training_statistics import Usual, principal_directions, window_means
from flextorch.features.conditioning import NORMAL_IQR, Standardise
from flextorch.features.sessions import Levels, floored, levels, log_ratio
from flextorch.numerics.statistics import quantiles
from flextorch.stage import Chain, Stage

# Along each of its directions, behaviour reaches this many of its standard deviations in training.
REACH = 6.0
# The drift's root mean square, in the features' standard deviations. None of it is undone up to
# the first, which what a person does stays below, and all of it from the second.
DRIFTED = 0.12, 0.24
# The middle output's standard deviation, as a share of that in training. Up to the first, the
# recording is too one-sided for its means to stand for the day's. From the second, they do.
MOVED = 0.35, 0.55
# For a release that kept no directions, at most this many are taken from the recording itself, and
# behaviour may move every feature by this many standard deviations along each.
OWN_DIRECTIONS, OWN_REACH = 16, 3.0
# A feature with this scale no longer counts.
SILENCED = 1e30


class Drift(NamedTuple):
    """What a recording's features say of the day.

    Attributes:
        model: With the `undone` share of the change in each feature's mean and scale taken out.
        shift: (channels, kinds), the change of the means, in standard deviations.
        size: The root mean square of that part of it which no behaviour explains.
        movement: (outputs,), each one's standard deviation as a share of that in training.
    """

    model: Stage
    shift: Tensor
    size: float
    movement: Tensor
    undone: float

    @property
    def is_present(self) -> bool:
        return self.size > DRIFTED[0]

    @property
    def is_one_sided(self) -> bool:
        return float(self.movement.median()) <= MOVED[0]


def drift_of(
    model: Stage,
    frames: Tensor,
    rate: float,
    usual: Usual | None,
    output_deviation: Tensor,
    movement: Tensor | None = None,
) -> Drift:
    """Standardise the features anew, as far as they have drifted and the recording is whole.

    Args:
        movement: As in `Drift`, where the targets tell it. Otherwise the outputs do.
    """
    z = standard_scores(model, frames)
    before, now = _levels(model, z, usual)
    unit = floored(before.deviation).clamp(min=torch.finfo(z.dtype).tiny)
    change, ratio = now.mean - before.mean, log_ratio(now.deviation, before.deviation)
    shift = change / unit
    size = float(unexplained(shift, _reach(z / unit, rate, usual)).square().mean().sqrt())
    undone = _ramp(size, *DRIFTED)
    if movement is None:
        outputs = main_output(_renewed(model, before.mean, change, undone * ratio), frames)
        movement = (outputs.std(0) / output_deviation).where(output_deviation > 0, 1.0)
    undone *= _ramp(float(movement.median()), *MOVED)
    renewed = _renewed(model, before.mean, undone * change, undone * ratio) if undone else model
    return Drift(deepcopy(renewed), shift, size, movement, undone)


def unexplained(shift: Tensor, reach: Tensor) -> Tensor:
    """What is left of a shift once it has gone as far as it may along each orthogonal direction.

    `reach` has the shape of the shift after a first axis. Each row's length is how far that is.
    """
    reach = reach.flatten(1)
    shares = (reach @ shift.flatten() / reach.square().sum(1)).nan_to_num(0.0).clamp(-1, 1)
    return shift - (shares @ reach).view_as(shift)


def silence(model: Stage, channels: list[int]) -> None:
    if (standardise := before_standardising(model)[1]) is not None:
        standardise.scale[channels] = SILENCED


def _levels(model: Stage, z: Tensor, usual: Usual | None) -> tuple[Levels, Levels]:
    """Those of training and of the recording. The oldest releases kept only their quartiles."""
    if usual is not None:
        return Levels(usual.mean, usual.deviation), levels(z)
    before = Levels(torch.zeros_like(z[0]), torch.ones_like(z[0]))
    if before_standardising(model)[1] is None:
        return before, before
    low, middle, high = quantiles(z, 0.25, 0.5, 0.75)
    return before, Levels(middle, ((high - low) / NORMAL_IQR).where(high > low, 1.0))


def _reach(z: Tensor, rate: float, usual: Usual | None) -> Tensor:
    if usual is not None and usual.behaviour is not None:
        return REACH * usual.behaviour
    means = window_means(z, rate / 3)
    if usual is not None:
        means = torch.cat([means, len(means) ** 0.5 * usual.tuning.movedim(-1, 0)])
    own = principal_directions(means, min(OWN_DIRECTIONS, z[0].numel() // 2))
    return OWN_REACH * own / own.square().mean((1, 2), keepdim=True).sqrt().clamp(min=1e-12)


def _ramp(value: float, low: float, high: float) -> float:
    return min(1.0, max(0.0, (value - low) / (high - low)))


def _renewed(model: Stage, mean: Tensor, shift: Tensor, log_ratio: Tensor) -> Stage:
    """A copy that takes a standard score z to mean + (z − mean − shift) / ratio."""
    model, ratio = deepcopy(model), log_ratio.exp()
    if (stage := before_standardising(model)[1]) is None:
        stage = Standardise(torch.zeros_like(ratio), torch.ones_like(ratio), None)
        model = Chain([stage, model])
    stage.centre.add_(stage.scale * (shift + mean * (1 - ratio)))
    stage.scale.mul_(ratio)
    return model
