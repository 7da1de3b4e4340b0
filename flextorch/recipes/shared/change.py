"""Training for change: how much the channels are perturbed, and the penalty that does the same."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import torch
from pydantic import Field, NonNegativeFloat

from flextorch.frames import FOLDS, Frames
from flextorch.numerics.losses import FEATURES, BlockPenalty, Design, SquaredLoss
from flextorch.numerics.probe import (
    PENALTIES,
    PROBE_FOLDS,
    PROBE_FRAMES,
    most_relevant,
    ridge_penalty,
    ridge_weights,
)
from flextorch.numerics.statistics import MAX_QUANTILE_FRAMES, deviation
from flextorch.training.transforms import ChannelDropout, ChannelGain, ChannelOffset, Transform

# The held-out r that the full strength may cost the probe.
AFFORDABLE = 0.01
# The full strength needs this many more seconds of data for each feature than the scarcest have.
SECONDS_FOR_FULL_STRENGTH = 5.0
# A network reads thresholds from the level of all channels together, which the linear probe does
# not. Perturbing n channels gives that level a variance in proportion to 1 / n. So with fewer
# channels than this, a network's strength falls in proportion to n.
NETWORK_CHANNELS = 32
# The probe reads this many features, enough to show whether the channels stand in for each other.
PROBE_FEATURES = 96


@dataclass(frozen=True, kw_only=True)
class Change:
    """The day-to-day change that a model is trained to expect. `training.transforms` has each.

    `strength` multiplies the variance of all three. None takes as much as the data can afford.
    """

    dropout: Annotated[float, Field(ge=0, lt=1)]
    gain: NonNegativeFloat
    offset: NonNegativeFloat
    strength: NonNegativeFloat | None

    def chosen(self, frames: Frames | None, for_network: bool = False) -> "Change":
        """With a strength: the given one, or what the frames can afford, or without them 0."""
        if self.strength is not None:
            return self
        if frames is None:
            return replace(self, strength=0.0)
        share = min(1.0, frames.layout[0] / NETWORK_CHANNELS) if for_network else 1.0
        return replace(self, strength=round(share * affordable(frames), 2))

    def _scaled(self) -> tuple[float, float, float]:
        """The dropout's probability, and the two deviations."""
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


NO_CHANGE = Change(dropout=0.0, gain=0.0, offset=0.0, strength=0.0)
# What the probe tries, whatever the model.
PROBED = Change(dropout=0.1, gain=0.2, offset=0.1, strength=1.0)


def affordable(frames: Frames) -> float:
    """(`AFFORDABLE` / the r that the change costs a ridge regression on the folds)², at most 1.

    Where many channels tell the same, a model loses little by relying on all of them. Where a few
    tell it all, it would pay for a change that no weights could survive. Scarce data are of that
    kind, though the probe cannot show it, so the strength also falls to 0 as the seconds of data
    for each feature fall to 1.
    """
    most = min(1.0, (frames.seconds_per_feature - 1) / SECONDS_FOR_FULL_STRENGTH)
    if not most or frames.labelled.sum() < PROBE_FRAMES:
        return 0.0
    by_tap, folds = frames.x.unflatten(2, frames.layout[1:]), frames.folds(PROBE_FOLDS)
    rows = frames.labelled.nonzero()[:, 0]
    rows = rows[:: -(-len(rows) // MAX_QUANTILE_FRAMES)]
    y, everything = frames.y[rows], torch.ones_like(rows, dtype=torch.bool)
    best = most_relevant(by_tap[rows, :, 0], y, everything, PROBE_FEATURES)
    x = frames.with_history(best)[rows]
    design, y = Design.of(x.flatten(1), (x.shape[1], x.shape[2], 1)), (y - y.mean(0)) / deviation(y)
    train, held_out = (
        SquaredLoss.of(design.matrix, y, masks[:, rows], exact=True)
        for masks in (folds.train[FOLDS], folds.held_out)
    )
    penalty = PROBED.penalty(design, frames.axes.counts)
    assert penalty is not None
    change = penalty.dense().to(train.gram.device).double()
    ridge = ridge_penalty(train)

    def score(strength: float) -> float:
        """√R², which is r unless the output is also too small."""
        explained = []
        for size in (0.1 * PENALTIES[0], *PENALTIES[:2]):
            w = ridge_weights(train, strength * change + size * ridge)
            explained.append(((2 * held_out.moment - w @ held_out.gram) * w).sum(-1).mean())
        return math.sqrt(max(0.0, float(torch.stack(explained).max())))

    cost = max(score(0.0) - score(1.0), AFFORDABLE)
    return round(min(most, (AFFORDABLE / cost) ** 2), 2)
