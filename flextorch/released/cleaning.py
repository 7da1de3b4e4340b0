"""How format version 2 fitted its repair, for the runs and sweeps that it left unfinished."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning import mains
from flextorch.cleaning.filters import RecursiveFilter
from flextorch.cleaning.fitting import Cleaner, SignalCleaning
from flextorch.cleaning.gaps import LARGEST, HoldGaps
from flextorch.cleaning.reference import KeepChannels, Reference
from flextorch.features.conditioning import fit_logarithm
from flextorch.released.feature_repair import fit_feature_repair
from flextorch.released.repair import Repair, fit_baseline
from flextorch.released.watching import PERIOD
from flextorch.stage import Chain, Stage

# A sample this many times the size of any usual one is no signal, whatever the offset.
ABSURD = 1e5


class _NotchFirst(SignalCleaning):
    def stages(self, keep: Tensor, filters: Tensor | None, average: bool) -> list[Stage]:
        assert self.repair is not None
        filters = torch.eye(len(keep)) - average / len(keep) if filters is None else filters
        return [Reference(keep, False), *self.notch, self.repair(filters)]


class Version2Cleaner(Cleaner):
    def gaps(self, signal: Tensor) -> HoldGaps:
        sizes = signal[:: 1 + len(signal) // 2000].abs().numpy()
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        largest = ABSURD * float(np.quantile(sizes, 0.99)) if sizes.size else LARGEST
        return HoldGaps(largest=min(LARGEST, largest))

    def for_signal(
        self,
        stretches: Sequence[Tensor],
        keep: Tensor,
        sfreq: float,
        hop: int,
        lines: Sequence[Sequence[float]],
        any_mains: bool,
    ) -> SignalCleaning:
        """Both usual mains were always notched: one that training lacked, half as widely."""
        known = [line for family in lines for line in family]
        unseen = [f for f in mains.USUAL_MAINS if all(abs(f - own[0]) > 3 for own in lines)]
        later = [line for usual in unseen for line in mains.harmonics(usual)] if any_mains else []
        sections = mains.notch_sections(known or later, sfreq)
        sections += mains.notch_sections(later if known else [], sfreq, mains.NOTCH_WIDTH / 2)
        notch = [RecursiveFilter(sections)] if sections else []
        period = hop * max(1, round(PERIOD * sfreq / hop))
        cleaned = [Chain(notch).run(x[:, keep]) for x in stretches]
        if (baseline := fit_baseline(cleaned, period)) is None:
            return SignalCleaning(notch)
        return _NotchFirst(notch, partial(Repair, baseline, period=period, sfreq=sfreq))

    def for_features(self, pieces: Sequence[Tensor], keep: Tensor, sfreq: float) -> list[Stage]:
        stages: list[Stage] = [HoldGaps(axis=-3), KeepChannels(keep)]
        x = torch.cat([Chain(stages).run(piece) for piece in pieces])
        logarithm = fit_logarithm(x, None)
        magnitudes = x.new_zeros(()) if logarithm is None else logarithm.logged
        return [*stages, *filter(None, [fit_feature_repair(x, magnitudes, sfreq)])]
