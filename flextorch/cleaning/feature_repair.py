"""The repair of ready features. Their level is the signal, so it only masks what is broken."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from flextorch.cleaning.criteria import find_frozen_features
from flextorch.cleaning.faults import FLAT, NOISY, report_row
from flextorch.cleaning.gaps import LARGEST
from flextorch.cleaning.repair import WindowedRepair, anywhere, period_for
from flextorch.cleaning.screening import FEWEST_ROWS, are_counts
from flextorch.cleaning.thresholds import THRESHOLDS
from flextorch.numerics.statistics import quantiles

# Stands for a missing value in a window, since an exported state must stay finite.
MISSING = 2 * LARGEST


class Status(NamedTuple):
    """`bad` is 1 for each channel that is masked. `AnyStatus` explains the others."""

    quiet: Tensor
    active: Tensor
    report: Tensor
    bad: Tensor


class Measures(NamedTuple):
    """For each channel: whether it is frozen or missing, and whether it is beyond its reach."""

    flat: Tensor
    far: Tensor


class Findings(NamedTuple):
    """`cause` is each channel's entry in a report."""

    unusual: Tensor
    cause: Tensor


class FeatureMask(WindowedRepair[Status, Measures, Findings]):
    """(frames, channels, kinds) -> the same, with the `usual` features for each bad channel.

    A channel is bad if it is frozen, or if most of a window is missing or beyond the `reach`.
    Single missing values are left for the next stage to fill.

    Attributes:
        usual, reach: (channels, kinds): the median of training, and how far from it none lies.
        may_freeze: For each channel, whether standing still is a fault. In training it never did.
        counts: Whether the features are counts, of which only all at once can be frozen.
    """

    def __init__(
        self, usual: Tensor, reach: Tensor, may_freeze: Tensor, counts: bool, period: int
    ) -> None:
        super().__init__(period, stride=1)
        self.usual, self.reach, self.may_freeze = map(nn.Buffer, (usual, reach, may_freeze))
        self.counts = counts

    def start(self, row: Tensor) -> tuple[Status, Sequence[Tensor]]:
        zero, none = row.new_zeros(()), torch.zeros_like(row[0, :, 0])
        return Status(zero + 1, zero, report_row(none), none), []

    def observed(self, x: Tensor) -> Tensor:
        return x.where(x.abs() < LARGEST, MISSING)

    def correct(
        self, x: Tensor, status: Status, carried: Sequence[Tensor], rows: Tensor
    ) -> Sequence[Tensor]:
        masked = (status.bad > 0) | (status.bad.mean() > THRESHOLDS.outage)
        return [self.usual.where(masked[:, None], x)]

    def measure(self, windows: Tensor, status: Status) -> Measures:
        missing = (windows == MISSING).float().mean((-3, -1)) > 0.5
        flat = missing | (find_frozen_features(windows, self.counts) & self.may_freeze)
        beyond = ((windows - self.usual).abs() > self.reach) & (windows != MISSING)
        return Measures(flat, anywhere(beyond).float().mean(-2) > 0.5)

    def judge(self, measures: Measures, windows: Tensor, status: Status) -> Findings:
        bad = measures.flat | measures.far
        return Findings(anywhere(bad), bad * torch.where(measures.flat, FLAT, NOISY).to(windows))

    def updated(self, status: Status, found: Findings) -> Status:
        bad = (found.cause > 0).to(status.bad)
        return Status(1 - bad.max(), bad.max(), report_row(found.cause), bad)


def fit_feature_mask(x: Tensor, sfreq: float, margin: float) -> FeatureMask | None:
    """From (frames, channels, kinds) of the training span. None if that is too short to judge by.

    A quiet channel may be the loudest on another day. So the reach of a kind is that of its
    farthest value on any channel, times the deviation threshold and the margin.
    """
    period, counts = period_for(sfreq, 1, FEWEST_ROWS), are_counts(x)
    if len(x) < 2 * period:
        return None
    usual = quantiles(x, 0.5)[0]
    farthest = (x - usual).abs().amax((0, 1)) + (usual.amax(0) - usual.amin(0))
    reach = (THRESHOLDS.deviation * margin * farthest).where(farthest > 0, LARGEST)
    frozen = find_frozen_features(x[: len(x) // period * period].unflatten(0, (-1, period)), counts)
    # For counts, silence is a matter of chance, so training must never have had it.
    may_freeze = frozen.float().mean(0) <= (0 if counts else 1 - THRESHOLDS.quantile)
    return FeatureMask(usual, reach.expand_as(usual).clone(), may_freeze, counts, period)
