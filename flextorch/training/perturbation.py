"""`model.change`: how much the channels are perturbed, and the penalty that does the same."""

import math
from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field, NonNegativeFloat

from flextorch.configuration.choices import Choice
from flextorch.frames import Folds, Frames
from flextorch.numerics.losses import FEATURES, BlockPenalty, Design
from flextorch.numerics.statistics import thinned
from flextorch.training.probe import (
    PENALTIES,
    PROBE_FOLDS,
    PROBE_FRAMES,
    TOO_FEW_FRAMES,
    Probe,
    most_relevant,
)
from flextorch.training.transforms import ChannelDropout, ChannelGain, ChannelOffset, Transform

# The held-out r that the full strength may cost the probe.
ACCEPTED_COST = 0.01
# The full strength needs this many more seconds of data for each feature than the scarcest have.
SECONDS_FOR_FULL_STRENGTH = 5.0
# A network reads thresholds from the level of all channels together, which the linear probe does
# not. Perturbing n channels gives that level a variance in proportion to 1 / n. So with fewer
# channels than this, a network's strength falls in proportion to n.
NETWORK_CHANNELS = 32
# The probe reads this many features, enough to show whether the channels stand in for each other.
PROBE_FEATURES = 96


@dataclass(frozen=True, kw_only=True)
class Perturbation:
    """The day-to-day change that a model is trained to expect. `training.transforms` has each.

    `strength` multiplies the variance of all three. None is chosen by `strength_for`.
    """

    dropout: Annotated[float, Field(ge=0, lt=1)]
    gain: NonNegativeFloat
    offset: NonNegativeFloat
    strength: NonNegativeFloat | None

    def _scaled(self) -> tuple[float, float, float]:
        """The dropout's probability, and the two standard deviations."""
        assert self.strength is not None
        odds, root = self.strength * self.dropout / (1 - self.dropout), math.sqrt(self.strength)
        return odds / (1 + odds), root * self.gain, root * self.offset

    def transforms(self, each_kind: bool = True) -> list[Transform]:
        dropout, gain, offset = self._scaled()
        each = ChannelGain(gain), ChannelOffset(offset, each_kind), ChannelDropout(dropout)
        return list(each) if self.strength else []

    def penalty(self, design: Design, counts: bool) -> BlockPenalty | None:
        """What the transforms add to a linear model's squared error, on average.

        For each channel's weights w that is v Var(w·x) + offset² Σ_kinds (Σ_taps w)², where
        v = exp(gain²) / (1 − dropout) − 1 is its factor's variance / mean² (Wager, Wang and Liang,
        "Dropout training as adaptive regularization", NIPS 2013).

        Args:
            counts: Whether the features share one unit. If not, an offset is in each one's own.
        """
        if not self.strength:
            return None
        (dropout, gain, offset), (channels, taps, kinds) = self._scaled(), design.layout
        x = design.matrix[FEATURES].unflatten(0, (channels, -1))
        scale = design.scale.view(design.layout)
        moves = (offset * (1.0 if counts else scale[:, :1]) / scale).flatten(1)
        same_kind = torch.eye(kinds, device=x.device).repeat(taps, taps)
        by_offset = moves[:, :, None] * moves[:, None] * same_kind
        variance = math.exp(gain**2) / (1 - dropout) - 1
        return BlockPenalty(variance * (x @ x.mT) / x.shape[-1] + by_offset)


NO_PERTURBATION = Perturbation(dropout=0.0, gain=0.0, offset=0.0, strength=0.0)
# What the probe tries, whatever the model.
PROBED = Perturbation(dropout=0.1, gain=0.2, offset=0.1, strength=1.0)


def strength_for(frames: Frames, for_network: bool) -> Choice:
    """(`ACCEPTED_COST` / the validation r that the full strength costs the probe)², at most 1.

    Where many channels tell the same, a model loses little by relying on all of them. Where a few
    tell it all, it would pay for a change that no weights could survive. Scarce data are of that
    kind, though the probe cannot show it, so the strength also falls to 0 as the seconds of data
    for each feature fall to 1.
    """
    most = min(1.0, (frames.seconds_per_feature - 1) / SECONDS_FOR_FULL_STRENGTH)
    if not most:
        return Choice(0.0, "there is at most a second of data for each feature")
    if frames.labelled.sum() < PROBE_FRAMES:
        return Choice(0.0, TOO_FEW_FRAMES)
    rows, folds = thinned(frames.labelled.nonzero()[:, 0]), frames.folds(PROBE_FOLDS)
    folds = Folds(folds.train[:, rows], folds.held_out[:, rows])
    probe = Probe.of(most_relevant(frames, PROBE_FEATURES, rows), frames.y[rows], folds)
    penalty = PROBED.penalty(probe.design, frames.axes.counts)
    assert penalty is not None
    # The perturbation shrinks the weights too, so the ridge is weaker. √R² is r, unless the output
    # is also too small.
    sizes = [size / 10 for size in PENALTIES]
    plain, perturbed = (probe.score(None, own, sizes).r2 for own in (None, penalty.dense()))
    cost = math.sqrt(max(0.0, plain)) - math.sqrt(max(0.0, perturbed))
    strength = round(min(most, (ACCEPTED_COST / max(cost, ACCEPTED_COST)) ** 2), 2)
    reason = (
        f"the largest value up to {most:.2g} that costs under {ACCEPTED_COST:g} of validation r, "
        f"where 1 costs the probe {cost:.3f}"
    )
    if for_network and (channels := frames.layout[0]) < NETWORK_CHANNELS:
        strength = round(strength * channels / NETWORK_CHANNELS, 2)
        reason += f"; times {channels}/{NETWORK_CHANNELS} for a network on few channels"
    return Choice(strength, reason)
