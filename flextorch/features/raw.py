"""`features=raw`: the cleaned samples themselves, for a network."""

from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from flextorch.features.bands import Bands
from flextorch.features.extraction import Measurement, Windowed, bands_for, samples
from flextorch.features.front_end import Features


class Samples(Windowed):
    """A frame's kinds are the samples of its window, oldest first."""

    def measure(self, x: Tensor) -> Tensor:
        return self.windows(x).mT.clone()


@dataclass(frozen=True, kw_only=True)
class Raw(Features):
    hop: float

    def measurement(self, sfreq: float) -> Measurement:
        hop = samples(self.hop, sfreq, "hop")
        bands = bands_for("auto", Bands.usual_bands, sfreq)
        return Measurement(Samples(hop, hop), _names(hop), [False] * hop, bands)


def samples_in(kind_names: Sequence[str]) -> int:
    """The time steps in one frame: its samples for `features=raw`, and 1 for any other features."""
    return len(kind_names) if list(kind_names) == _names(len(kind_names)) else 1


def _names(count: int) -> list[str]:
    return [f"sample {number + 1} of {count}" for number in range(count)]
