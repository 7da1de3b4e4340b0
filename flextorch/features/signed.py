"""`features=signed`: band features, and beside them slow bands of the signal with their sign.

An amplitude tells how much a rhythm is there. Below about 8 Hz the phase matters too, since those
waves follow the movement itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.cleaning.filters import RecursiveFilter
from flextorch.errors import InputError
from flextorch.features.bands import Bands
from flextorch.features.extraction import Measurement, band_names
from flextorch.stage import Stage, State


class AppendFiltered(Stage):
    """Append to each channel's kinds what each filter makes of the kind at index `source`."""

    def __init__(self, source: int, filters: Sequence[RecursiveFilter]) -> None:
        super().__init__()
        self.source = source
        self.filters: Any = nn.ModuleList(filters)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        series, states = x[..., self.source].contiguous(), state or [None] * len(self.filters)
        pairs = zip(self.filters, states, strict=True)
        filtered, states = zip(*(stage(series, own) for stage, own in pairs), strict=True)
        return torch.cat([x, torch.stack(filtered, -1)], -1), states


@dataclass(frozen=True, kw_only=True)
class Signed(Bands):
    """The slow bands are causal first-order Butterworth filters of the local motor potential.

    That is the signal already low-passed and at the frame rate, so they cost almost nothing.
    """

    signed_bands: list[tuple[float, float]]

    def measurement(self, sfreq: float) -> Measurement:
        from scipy.signal import butter

        made = super().measurement(sfreq)
        rate = sfreq / made.stage.hop
        if not self.signed_bands or not all(0 < a < b < rate / 2 for a, b in self.signed_bands):
            raise InputError(
                f"features.signed_bands={[list(band) for band in self.signed_bands]} must hold "
                f"bands between 0 and {rate / 2:g} Hz, half the frame rate. Lower them, or shorten "
                "features.hop."
            )
        designs = [butter(1, band, "band", fs=rate, output="sos") for band in self.signed_bands]
        return Measurement(
            made.stage,
            [*made.kind_names, *(f"signed {name}" for name in band_names(self.signed_bands))],
            [*made.magnitudes, *[False] * len(designs)],
            made.bands,
            [AppendFiltered(made.kind_names.index("lmp"), list(map(RecursiveFilter, designs)))],
        )
