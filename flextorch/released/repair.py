"""The stage that makes a signal on another day look like that of training."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from flextorch.cleaning.reference import SpatialFilter
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.features.conditioning import Standardise
from flextorch.numerics.branching import can_branch_on
from flextorch.numerics.spatial import shrinkage_for, shrunk_power
from flextorch.numerics.statistics import median, quantiles
from flextorch.released.baseline import FLAT, TINY, Baseline
from flextorch.released.watching import (
    BOUT,
    DISTURBED,
    MARGIN,
    REMEMBERED,
    USUAL,
    Correction,
    Record,
    Step,
    Watcher,
    largest_steps,
    recent,
    step_sizes,
)
from flextorch.stage import Stage, State

# Seconds over which gains and offsets are averaged.
GAIN_MEMORY, OFFSET_MEMORY = 30.0, 120.0
# An output that loses a channel is amplified by at most this, and then filled up with background.
MOST_MADE_UP = 3.0
# No limit is less than these.
LEAST_LOUD, LEAST_ESTRANGED, LEAST_DOUBT = 25.0, 8.0, 0.01


class Memory(NamedTuple):
    """The logarithms of the gains and the offsets in use, and what the next ones are made from."""

    gains: Tensor
    offsets: Tensor
    levels: Tensor
    products: Tensor
    means: Tensor


Stepped = tuple[Any, Record, Memory]


class Repair(Watcher):
    """(samples, channels) -> (samples, outputs): repair, and then the spatial `filters`.

    It takes out the channels' offsets, undoes changes of their gains, and replaces each broken
    channel with what the others predict. All that and the filters are one matrix product.
    """

    def __init__(self, baseline: Baseline, filters: Tensor, period: int, sfreq: float) -> None:
        super().__init__(period, sfreq)
        self.baseline, self.filters = baseline, nn.Buffer(filters)
        self.scaled = nn.Buffer(filters / baseline.scale[:, None])
        self.variances = nn.Buffer(baseline.variances(self.scaled))
        # A little of every electrode's output: their usual background, and next to no movement.
        electrodes = (self.scaled * self.variances.rsqrt())[:, : len(filters)]
        filler = electrodes[:, ::2].sum(1, keepdim=True) - electrodes[:, 1::2].sum(1, keepdim=True)
        self.filler = nn.Buffer(filler * baseline.variances(filler).rsqrt())

    def left_behind(self, state: State) -> list[Stage]:
        """Plain stages that do, once and for all, what is certain of the correction.

        Gains count only where the channels predict each other, or where all have changed threefold.
        """
        baseline, memory, log = self.baseline, state.memory, state.record.log
        gains, broken = memory.gains, (log.last[:-1] >= state.record.clock).to(memory.gains)
        if baseline.own_share.median() > 1 - THRESHOLDS.predictable**2:
            gains = gains.median() * (gains.median().abs() > math.log(3))
        filters = self._without(broken[None])[1].reshape(self.filters.shape)
        centring = Standardise(memory.offsets, torch.ones_like(memory.offsets), None)
        return [centring, SpatialFilter((gains.exp() * baseline.scale)[:, None] * filters)]

    def first(self, row: Tensor) -> tuple[Correction, Memory]:
        size, zeros = row.shape[1], row.new_zeros
        levels, sums = (
            zeros(REMEMBERED - 1, 2 * size + 1),
            (zeros(1, size**2 + 1), zeros(1, size + 1)),
        )
        memory = Memory(zeros(size), row[0], levels, *sums)
        return (self.filters[None], -row[None] @ self.filters), memory

    def correct(self, x: Tensor, correction: Correction) -> Tensor:
        weights, bias = correction
        return torch.baddbmm(bias, x, weights)

    def sums(self, x: Tensor, steps: Tensor) -> Tensor:
        return torch.cat([steps.mT @ steps, x.sum(1, keepdim=True)], 1)

    def review(self) -> Sequence[Step]:
        return self._measure, self._judge, self._replace, self._follow, self._regain

    def _measure(self, averages: Tensor, record: Record, memory: Memory) -> Stepped:
        baseline = self.baseline
        products = averages[:, :-1] * (baseline.scale * baseline.scale[:, None])
        powers = baseline.powers(products)
        faults = baseline.faults(powers, baseline.estrangement(products, powers))
        return (products, powers, averages[:, -1], faults), record, memory

    def _judge(self, found: Any, record: Record, memory: Memory) -> Stepped:
        *measures, (flat, noisy) = found
        standing, record = self.judge(flat, noisy, record)
        return (*measures, standing), record, memory

    def _replace(self, found: Any, record: Record, memory: Memory) -> Stepped:
        *_, standing = found
        return (*found, *self._without(standing.broken)), record, memory

    def _follow(self, found: Any, record: Record, memory: Memory) -> Stepped:
        products, powers, means, standing, precision, filters = found
        channels, sound = means.shape[1], standing.sound
        # A step in a gain or an offset, or a channel's return, makes the averages obsolete.
        levels = _levels(products, powers, means, precision)
        levels, past_levels = recent(levels, memory.levels, record.clock > len(levels))
        watched = torch.cat([sound, sound, torch.ones_like(sound[:, :1])], 1)
        stepped = step_sizes(levels) * watched > self.baseline.limits["step"]
        regained = standing.returned.any(1) | stepped[:, channels:].any(1)
        moved = regained | stepped[:, :channels].any(1)

        typical = median(powers, -1)
        disturbed = standing.passing.any(1, keepdim=True) | (typical < FLAT)
        weight = torch.where(disturbed, DISTURBED / typical.clamp(min=1), 1 / typical)
        products, product_sums = self.average(
            products, weight, regained, GAIN_MEMORY, memory.products
        )
        offsets, mean_sums = self.average(means, weight, moved, OFFSET_MEMORY, memory.means)
        memory = Memory(memory.gains, offsets[-1], past_levels, product_sums[-1:], mean_sums[-1:])
        return (products, powers, offsets, standing, precision, filters), record, memory

    def _regain(self, found: Any, record: Record, memory: Memory) -> Stepped:
        (products, _, offsets, standing, precision, filters), baseline = found, self.baseline
        gains = baseline.believed(baseline.log_gains(products, precision, 1 - standing.broken))
        weights = (gains.exp() * baseline.scale)[..., None] * filters
        return (weights, -offsets[:, None] @ weights), record, memory._replace(gains=gains[-1])

    def _without(self, broken: Tensor) -> tuple[Tensor, Tensor]:
        """The precision and the filters that do without these channels."""
        if can_branch_on(broken) and not broken.any():
            return self.baseline.precision, self.scaled
        replacement, missed = self.baseline.replacement(broken)
        # What a channel has of its own is lost. Unless made up for, that reads as less activity.
        left = 1 - (missed @ self.scaled * self.scaled).sum(1, keepdim=True) / self.variances
        gain = left.clamp(min=MOST_MADE_UP**-2).rsqrt()
        lacking = ((1 - left * gain.square()).clamp(min=0) * self.variances).sqrt()
        filters = replacement.mT @ (self.scaled * gain + self.filler * lacking)
        return replacement.mT @ self.baseline.precision @ replacement, filters


def _levels(products: Tensor, powers: Tensor, means: Tensor, precision: Tensor) -> Tensor:
    """What is watched for steps: each offset and power beside the others', and the power of all."""
    logs = powers.log()
    overall = (precision * products).sum((1, 2))[:, None].clamp(min=TINY).log()
    return torch.cat([means - median(means, -1), logs - median(logs, -1), overall], 1)


def fit_baseline(stretches: Sequence[Tensor], period: int) -> Baseline | None:
    """From (samples, channels) of the training span. None if that is too short, or mostly flat.

    The limits, for each channel, are `loud` and `estranged`, beyond which it is noisy; `own_gain`
    and `shared_gain`, by which an estimated logarithm of a gain strays without any change;
    `offset` and `own_offset`, the usual one and how far it strays; and `step`, for each of the
    `_levels`.
    """
    blocks = [x[: len(x) // period * period].unflatten(0, (-1, period)) for x in stretches]
    if period < 2 or sum(map(len, blocks)) < 2 * BOUT:
        return None
    tiles = [tile for block in blocks if len(block) for tile in block.split(64)]
    means = torch.cat([tile.mean(1) for tile in tiles])
    products = torch.cat([(d := tile.diff(dim=1)).mT @ d / (period - 1) for tile in tiles])
    typical = median(products.diagonal(dim1=1, dim2=2), -1)
    if not typical.median() > FLAT * typical.mean():
        return None
    baseline = _usual(products, period)
    products *= baseline.scale * baseline.scale[:, None]

    powers = torch.cat([baseline.powers(some) for some in products.split(64)])
    pairs = zip(products.split(64), powers.split(64), means.split(64), strict=True)
    each = [
        (baseline.estrangement(s, p), _levels(s, p, m, baseline.precision)) for s, p, m in pairs
    ]
    estrangement, levels = map(torch.cat, zip(*each, strict=True))
    weight = 1 / median(powers, -1).clamp(min=1e-3)
    bouts = zip(products.split(BOUT), weight[..., None].split(BOUT), strict=True)
    averaged = torch.stack([(some * w).sum(0) / w.sum() for some, w in bouts])
    loudness = median(baseline.powers(averaged), -1)[:, 0]
    averaged = averaged[loudness <= MARGIN * loudness.median()]
    gains = baseline.log_gains(averaged, baseline.precision, torch.ones_like(averaged[:, 0]))

    def usual(series: Tensor) -> Tensor:
        return quantiles(series, USUAL)[0]

    channels, shared = means.shape[1], median(gains, -1)
    low, high = quantiles(levels[:, :channels], 1 - USUAL, USUAL)
    least_step = torch.cat([high - low, levels.new_full((channels + 1,), math.log(2))])
    limits = {
        "loud": (MARGIN * usual(powers / median(powers, -1))).clamp(min=LEAST_LOUD),
        "estranged": (MARGIN * usual(estrangement / median(estrangement, -1))).clamp(
            min=LEAST_ESTRANGED
        ),
        "own_gain": usual((gains - shared).abs()).clamp(min=LEAST_DOUBT),
        "shared_gain": (1.5 * usual(shared.abs())).clamp(min=LEAST_DOUBT),
        "offset": quantiles(means, 0.5)[0],
        "own_offset": MARGIN * quantiles((means - quantiles(means, 0.5)).abs(), 0.75)[0],
        "step": torch.maximum(1.5 * largest_steps(levels), least_step),
    }
    baseline.limits.update(limits)
    return baseline.requires_grad_(False)


def _usual(products: Tensor, period: int) -> Baseline:
    """A baseline without limits, from (periods, channels, channels) in the signal's own unit."""
    powers = products.diagonal(dim1=1, dim2=2)
    usual = quantiles(powers, 0.5)[0]
    relative = powers / usual.where(usual > 0, powers.mean(0)).clamp(min=1e-30)
    typical = median(relative, -1)[:, 0]
    # As in a review, quiet periods count most, and one with a fault hardly at all.
    weight = (typical > 1e-3) / torch.maximum(typical, relative.amax(1) / LEAST_LOUD).clamp(
        min=1e-3
    )
    covariance = torch.einsum("t,tab->ab", weight / weight.sum().clamp(min=TINY), products)
    shrinkage = shrinkage_for(len(products) * period, len(covariance))
    inverse, deviations = (
        t.float().to(products.device) for t in shrunk_power(covariance, shrinkage, -1)
    )
    root = inverse.diagonal().sqrt()
    scale, precision = root / deviations, inverse / root / root[:, None]
    covariance = covariance * scale * scale[:, None]
    power, spread = covariance.diagonal().clamp(min=TINY), precision @ covariance
    own_share = ((spread * precision).sum(1) / power).clamp(min=TINY)
    return Baseline(scale, precision, power, own_share, spread.diagonal().clone(), {})
