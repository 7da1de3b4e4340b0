"""(..., samples, channels) -> (..., frames, channels, kinds), as the `features` group measures.

They neither clean the signal nor learn. Options are in seconds and hertz.
"""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from flextorch.features import ar, gabor
from flextorch.features.bands import Bands as BandOptions
from flextorch.features.extraction import Band
from flextorch.features.front_end import Features
from flextorch.stage import Stage, State

NO_CLEANING: dict[str, Any] = {
    "bad_channels": [],
    "find_bad": False,
    "reference": "none",
    "notch": None,
}


class _FeatureStage(Stage):
    """Frame i covers the samples from i × `hop` to i × `hop` + `window` − 1."""

    def __init__(self, features: Features, sfreq: float) -> None:
        super().__init__()
        made = features.measurement(sfreq)
        self.stage, self.kind_names = made.stage, made.kind_names
        self.window, self.hop = made.stage.window, made.stage.hop

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        frames, state = self.stage(x, state)
        return frames.reshape(*x.shape[:-2], -1, x.shape[-1], len(self.kind_names)), state


class Bands(_FeatureStage):
    """The amplitude in each band, the mean and the variance, as `features=bands`."""

    def __init__(
        self,
        sfreq: float,
        bands: Sequence[Band] | None = None,
        window: float = 0.12,
        hop: float = 0.04,
    ) -> None:
        super().__init__(
            BandOptions(bands=_or_auto(bands), window=window, hop=hop, **NO_CLEANING), sfreq
        )


class AR(_FeatureStage):
    """Band amplitudes from Burg's spectrum, and the mean, as `features=ar`."""

    def __init__(
        self,
        sfreq: float,
        bands: Sequence[Band] | None = None,
        order: int = 20,
        window: float = 0.1,
        hop: float = 0.05,
    ) -> None:
        options = ar.AR(bands=_or_auto(bands), order=order, window=window, hop=hop, **NO_CLEANING)
        super().__init__(options, sfreq)


class Gabor(_FeatureStage):
    """The amplitudes of `count` log-spaced Gabor filters, as `features=gabor`."""

    def __init__(
        self,
        sfreq: float,
        low: float = 4.0,
        high: float = 550.0,
        count: int = 16,
        cycles: float = 4.0,
        hop: float = 0.04,
    ) -> None:
        options = gabor.Gabor(
            low=low, high=high, count=count, cycles=cycles, hop=hop, **NO_CLEANING
        )
        super().__init__(options, sfreq)


def _or_auto(bands: Sequence[Band] | None) -> Any:
    return "auto" if bands is None else list(bands)
