"""`features=ar`: band amplitudes from an autoregressive spectrum (Wang, Schalk and Ji 2011)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.features.extraction import (
    Band,
    Measurement,
    Windowed,
    band_names,
    bands_for,
    samples,
)
from flextorch.features.front_end import Features
from flextorch.numerics.burg import burg

# The recursion passes over this many values again and again, so they should stay in cache.
CACHED = 1 << 17


class ARAmplitudes(Windowed):
    """For each window: the mean amplitude of its Burg spectrum in each band, and its mean.

    Attributes:
        basis: (2 × bins, order + 1), the cosines and then the sines.
        pooling: (bands, bins), which averages each band's bins and sets the unit.
    """

    def __init__(self, window: int, hop: int, basis: Tensor, pooling: Tensor) -> None:
        super().__init__(window, hop)
        self.basis, self.pooling = nn.Buffer(basis), nn.Buffer(pooling)

    def measure(self, windows: Tensor) -> Tensor:
        series = windows.movedim(-2, 0).flatten(1)
        tiles = series.split(max(1, CACHED // self.window), 1) if series.is_cpu else [series]
        kinds = torch.cat([self._kinds(tile) for tile in tiles], 1)
        return kinds.T.reshape(*windows.shape[:-2], windows.shape[-1], -1)

    def _kinds(self, series: Tensor) -> Tensor:
        mean = series.mean(0, keepdim=True)
        coefficients, variance = burg(series - mean, self.basis.shape[1] - 1)
        real, imaginary = (self.basis @ coefficients).square_().chunk(2)
        gain = (real + imaginary).clamp_(min=1e-14).rsqrt_()
        return torch.cat([(self.pooling @ gain) * variance.sqrt(), mean])


@dataclass(frozen=True, kw_only=True)
class AR(Features):
    bands: list[Band] | Literal["auto"]
    order: PositiveInt
    window: float
    hop: float

    usual_bands: ClassVar[Sequence[Band]] = (8, 12), (18, 24), (75, 115), (125, 159), (159, 175)

    def measurement(self, sfreq: float) -> Measurement:
        """Amplitudes are the root of the one-sided power density, at each whole hertz."""
        bands = bands_for(self.bands, self.usual_bands, sfreq)
        window, hop = samples(self.window, sfreq, "window", 4), samples(self.hop, sfreq, "hop")
        if 2 * self.order > window:
            raise InputError(
                f"features.order={self.order} needs a window of {2 * self.order} samples, but "
                f"{self.window:g} s is {window} at {sfreq:g} Hz. Lower features.order, or "
                "lengthen features.window."
            )
        members: list[Sequence[float]] = [
            list(range(math.ceil(low), math.floor(high) + 1)) or [(low + high) / 2]
            for low, high in bands
        ]
        frequencies = np.unique(np.concatenate(members))
        pooling = np.stack([np.isin(frequencies, member) / len(member) for member in members])
        phase = 2 * np.pi * np.outer(frequencies, np.arange(self.order + 1)) / sfreq
        matrices = np.concatenate([np.cos(phase), np.sin(phase)]), pooling * math.sqrt(2 / sfreq)
        return Measurement(
            ARAmplitudes(window, hop, *(torch.from_numpy(m).float() for m in matrices)),
            [*band_names(bands), "lmp"],
            [*[True] * len(bands), False],
            bands,
        )
