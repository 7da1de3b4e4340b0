"""Repair for ready features: levels that have shifted, and channels that are broken."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from flextorch.numerics.statistics import deviation, median, quantiles
from flextorch.released.watching import (
    BOUT,
    DISTURBED,
    MARGIN,
    PERIOD,
    REMEMBERED,
    USUAL,
    Correction,
    Record,
    Step,
    Watcher,
    beyond,
    largest_steps,
    recent,
    step_sizes,
)

# Seconds over which a shift is averaged.
SHIFT_MEMORY = 30.0
# No limit is less than these, in deviations: for a broken channel's level, and for a shift.
LEAST_LEVEL, LEAST_SHIFT = 4.0, 0.5
# A noisy channel changes from frame to frame at least this many times as much as the others do.
LEAST_UNREST = 5.0
FEWEST_FRAMES = 4


class FeatureRepair(Watcher):
    """(frames, channels, kinds) -> the same, untouched while they are as they were in training.

    A new gain shifts the logarithm of a magnitude, and a new offset shifts a potential. A shift
    beyond any that a movement caused in training is taken out. A broken channel is given the level
    of the typical one.

    Attributes:
        floor: (channels, kinds), the least value of a magnitude; 0 for a feature that is none.
        centre, spread: Of the training span, after the logarithm of the magnitudes.
        limits: Tensors by name, which `fit_feature_repair` describes.
    """

    def __init__(
        self,
        floor: Tensor,
        centre: Tensor,
        spread: Tensor,
        limits: dict[str, Tensor],
        period: int,
        sfreq: float,
    ) -> None:
        super().__init__(period, sfreq)
        self.floor, self.centre, self.spread = map(nn.Buffer, (floor, centre, spread))
        self.limits = nn.ParameterDict(limits).requires_grad_(False)

    def first(self, row: Tensor) -> tuple[Correction, tuple[Tensor, ...]]:
        """One frame already shows a large shift of all channels."""
        common = self.shared(self.sums(row[None], row[None])[:, 0])
        doubt = math.sqrt(BOUT * self.period) * self.limits["shared_shift"] / 2
        shift = beyond(common, doubt)
        levels = row.new_zeros(REMEMBERED - 1, row.shape[2])
        factor, term = self._undoing(shift)
        return (factor[:, None], term[:, None]), (
            shift[0],
            levels,
            row.new_zeros(1, row.numel() + 1),
        )

    def shared(self, levels: Tensor) -> Tensor:
        """What all channels share of (periods, channels, kinds), in each one's deviations.

        A gain moves every logarithm by the same amount, which is more deviations for some.
        """
        unit = self.spread.where(self.floor > 0, 1.0)
        return median(levels * unit, 1) / unit

    def _undoing(self, shift: Tensor) -> tuple[Tensor, Tensor]:
        """The factor for the magnitudes, and the term for the other features."""
        magnitude, change = self.floor > 0, -shift * self.spread
        return change.clamp(-30, 30).exp().where(magnitude, 1.0), change * ~magnitude

    def correct(self, x: Tensor, correction: Correction) -> Tensor:
        factor, term = correction
        return x * factor + term

    def sums(self, x: Tensor, steps: Tensor) -> Tensor:
        levels = (_logged(x, self.floor) - self.centre) / self.spread
        return torch.stack([levels.clamp(-1e3, 1e3).sum(1), steps.abs().sum(1)], 1)

    def measures(self, averages: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For each period and channel: its distance from the typical level, its unrest, and that
        unrest beside the others'. Unrest is the change from frame to frame, as a multiple of the
        usual one.
        """
        levels, changes = averages.unbind(1)
        unrest = (changes / self.limits["change"]).mean(-1)
        return (
            (levels - median(levels, 1)).abs().mean(-1),
            unrest,
            unrest / median(unrest, 1).clamp(min=1),
        )

    def review(self) -> Sequence[Step]:
        return [self._review]

    def _review(
        self, averages: Tensor, record: Record, memory: tuple[Tensor, ...]
    ) -> tuple[Correction, Record, tuple[Tensor, ...]]:
        _, past_levels, past_sums = memory
        levels, limits = averages[:, 0], self.limits
        distance, unrest, excess = self.measures(averages)
        flat = unrest < limits["flat"]
        noisy = ((distance > limits["level"]) | (excess > limits["unrest"])) & ~flat
        standing, record = self.judge(flat, noisy, record)

        shared, past_levels = recent(
            median(levels, 1)[:, 0], past_levels, record.clock > len(levels)
        )
        wipes = standing.returned.any(1) | (step_sizes(shared) > limits["step"]).any(1)
        weight = torch.ones_like(distance[:, :1]).masked_fill(
            standing.passing.any(1, keepdim=True), DISTURBED
        )
        usual, sums = self.average(levels, weight, wipes, SHIFT_MEMORY, past_sums)
        common = self.shared(usual)
        # The limits are those of a bout, and a shorter average strays further.
        doubt = (BOUT / sums[:, -1:, None].clamp(1, BOUT)).sqrt()
        shift = beyond(common, doubt * limits["shared_shift"])
        shift = shift + beyond(usual - common, doubt * limits["own_shift"])

        magnitude, broken = self.floor > 0, standing.broken[..., None]
        stand_in = self.centre + self.spread * (median(levels - shift, 1)).clamp(-3, 3)
        factor, term = (part * (1 - broken) for part in self._undoing(shift))
        term = term + broken * stand_in.clamp(max=60).exp().where(magnitude, stand_in)
        return (factor[:, None], term[:, None]), record, (shift[-1], past_levels, sums[-1:])


def fit_feature_repair(x: Tensor, magnitudes: Tensor, sfreq: float) -> FeatureRepair | None:
    """From (frames, channels, kinds) of the training span. None if that is too short to judge by.

    The limits are `change`, the usual one from frame to frame; `flat`, `level` and `unrest`, beyond
    which a channel is broken; `shared_shift` and `own_shift`, as far as a level went in any bout of
    movement or rest; and `step`, for a sudden shift of all channels.
    """
    period = max(FEWEST_FRAMES, round(PERIOD * sfreq))
    if (count := len(x) // (BOUT * period) * BOUT) < 2 * BOUT:
        return None
    floor = 1e-3 * quantiles(x.abs(), 0.75)[0] * magnitudes
    values = _logged(x, floor)
    low, centre, high = quantiles(values, 0.16, 0.5, 0.84)
    spread = ((high - low) / 2).where(high > low, deviation(values))
    stage = FeatureRepair(floor, centre, spread, {}, period, sfreq)
    whole = x[: count * period].unflatten(0, (count, period))
    averages = stage.sums(whole, whole.diff(dim=1)) / period

    def usual(series: Tensor, least: float, margin: float) -> Tensor:
        return (margin * quantiles(series, USUAL)[0]).clamp(min=least)

    change = quantiles(averages[:, 1], 0.75)[0]
    stage.limits["change"] = change.where(change > 0, spread)
    distance, unrest, excess = stage.measures(averages)
    bouts = averages[:, 0].unflatten(0, (-1, BOUT)).mean(1)
    common, shared = stage.shared(bouts), median(averages[:, 0], 1)[:, 0]
    stage.limits.update(
        {
            # A count of spikes may well stand still in training too.
            "flat": 1e-3 * quantiles(unrest, 1 - USUAL)[0],
            "level": usual(distance, LEAST_LEVEL, MARGIN),
            "unrest": usual(excess, LEAST_UNREST, MARGIN),
            "shared_shift": usual(common.abs(), LEAST_SHIFT, 1.0),
            "own_shift": usual((bouts - common).abs(), LEAST_SHIFT, 1.0),
            "step": (1.5 * largest_steps(shared)).clamp(min=1),
        }
    )
    return stage.requires_grad_(False)


def _logged(x: Tensor, floor: Tensor) -> Tensor:
    return x.maximum(floor).clamp(min=1e-37).log().where(floor > 0, x)
