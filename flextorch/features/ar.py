"""`features=ar`: band amplitudes from an autoregressive spectrum (Wang, Schalk and Ji 2011)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import torch
from annotated_types import Gt
from torch import Tensor, nn

from flextorch.configuration.choices import Choices
from flextorch.errors import InputError
from flextorch.features.extraction import (
    Band,
    Measurement,
    Windowed,
    band_names,
    bands_for,
    resolved_bands,
    samples,
)
from flextorch.features.front_end import Features
from flextorch.numerics.burg import burg

# Burg's recursion passes over its input once for each order. In tiles of this many values, which is
# 512 kB, the input stays in a CPU's cache meanwhile.
TILE_VALUES = 1 << 17


class ARAmplitudes(Windowed):
    """For each window: the mean amplitude of its Burg spectrum in each band, and its mean.

    With the coefficients a and the noise's variance σ² of `burg`, the amplitude at f hertz is

        √(2σ² / sfreq) / |Σj a[j] exp(−2πi f j / sfreq)|

    The window's mean is the local motor potential.

    Attributes:
        basis: (2 × frequencies, order + 1), the cosines and then the sines of that sum.
        pooling: (bands, frequencies), which averages over each band and applies √(2 / sfreq).
    """

    def __init__(self, window: int, hop: int, basis: Tensor, pooling: Tensor) -> None:
        super().__init__(window, hop)
        self.basis, self.pooling = nn.Buffer(basis), nn.Buffer(pooling)

    def measure(self, x: Tensor) -> Tensor:
        windows = self.windows(x)
        series = windows.movedim(-2, 0).flatten(1)
        tiles = series.split(max(1, TILE_VALUES // self.window), 1) if series.is_cpu else [series]
        kinds = torch.cat([self._amplitudes_and_mean(tile) for tile in tiles], 1)
        return kinds.T.reshape(*windows.shape[:-2], windows.shape[-1], -1)

    def _amplitudes_and_mean(self, series: Tensor) -> Tensor:
        mean = series.mean(0, keepdim=True)
        coefficients, variance = burg(series - mean, self.basis.shape[1] - 1)
        real, imaginary = (self.basis @ coefficients).square_().chunk(2)
        gain = (real + imaginary).clamp_(min=1e-14).rsqrt_()
        return torch.cat([(self.pooling @ gain) * variance.sqrt(), mean])


@dataclass(frozen=True, kw_only=True)
class AR(Features):
    """The options of `features=ar`. `window` and `hop` are in seconds, and `bands` in hertz."""

    bands: list[Band] | Literal["auto"]
    order: Annotated[int, Gt(0)]
    window: float
    hop: float

    # Those of the paper: mu, beta, and three of high gamma.
    usual_bands: ClassVar[Sequence[Band]] = (8, 12), (18, 24), (75, 115), (125, 159), (159, 175)

    def for_rate(self, sfreq: float, choices: Choices) -> Self:
        return replace(self, bands=resolved_bands(self.bands, self.usual_bands, sfreq, choices))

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
