"""The cleaning stages for a training span."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from flextorch.cleaning import mains
from flextorch.cleaning.channel_model import FEWEST_SAMPLES, fit_channel_model
from flextorch.cleaning.feature_repair import fit_feature_mask
from flextorch.cleaning.gaps import HoldGaps
from flextorch.cleaning.reference import KeepChannels, Reference, SpatialFilter
from flextorch.cleaning.repair import period_for
from flextorch.cleaning.signal_repair import SignalRepair
from flextorch.stage import Chain, Stage


@dataclass(frozen=True, eq=False)
class SignalCleaning:
    """The stages between the filling of gaps and the features.

    Attributes:
        notch: The filter for the mains of training, if there is any.
        repair: Makes the repair stage, given the spatial filters that it is to apply.
    """

    notch: Sequence[Stage]
    repair: Callable[[Tensor | None], Stage] | None = None

    def stages(self, keep: Tensor, filters: Tensor | None, average: bool) -> list[Stage]:
        """With these spatial filters, or else with the `average` reference or none."""
        average = average and filters is None
        if self.repair is None:
            mixing = [] if filters is None else [SpatialFilter(filters)]
            return [Reference(keep, average), *mixing, *self.notch]
        referencing = [Reference(torch.arange(len(keep)), True)] if average else []
        return [Reference(keep, False), self.repair(filters), *referencing, *self.notch]


@dataclass(frozen=True)
class Cleaner:
    """Fits the cleaning. Without a `margin`, the option of that name, there is no repair."""

    margin: float | None

    def gaps(self, signal: Tensor) -> HoldGaps:
        return HoldGaps()

    def for_signal(
        self,
        stretches: Sequence[Tensor],
        keep: Tensor,
        sfreq: float,
        hop: int,
        lines: Sequence[Sequence[float]],
        any_mains: bool,
    ) -> SignalCleaning:
        """From (samples, channels) of the training span.

        Args:
            stretches, keep: Without gaps; and those of their channels that are not bad.
            lines: For each mains of training, the frequencies to take out.
            any_mains: Whether a mains that shows on another day is to be taken out too.
        """
        notched = [line for family in lines for line in family]
        period, notch = period_for(sfreq, hop, FEWEST_SAMPLES), mains.notches(notched, sfreq)
        model = self.margin and fit_channel_model(
            stretches, period, sfreq, notched, self.margin, keep
        )
        if not model:
            return SignalCleaning(notch)
        stopped = mains.stoppable(sfreq) if any_mains else []
        stops = [mains.band_stop(frequency, sfreq) for frequency in stopped]
        return SignalCleaning(notch, partial(SignalRepair, model, period, sfreq, stopped, stops))

    def for_features(self, pieces: Sequence[Tensor], keep: Tensor, sfreq: float) -> list[Stage]:
        """Every stage, from (frames, channels, kinds) of the training span as they were read."""
        kept, gaps = KeepChannels(keep), HoldGaps(axis=-3)
        if not self.margin:
            return [kept, gaps]
        x = torch.cat([Chain([kept, gaps]).run(piece) for piece in pieces])
        return [kept, *filter(None, [fit_feature_mask(x, sfreq, self.margin)]), gaps]
