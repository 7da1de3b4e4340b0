"""`features=bands`: band amplitudes, local motor potential and variance (Chen et al. 2014)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import torch
from torch import Tensor, nn

from flextorch.configuration.choices import Choice, Choices
from flextorch.features.extraction import (
    Band,
    Measurement,
    Windowed,
    band_names,
    bands_for,
    resolved_bands,
    samples,
    windows_of,
)
from flextorch.features.front_end import Features

# Samples. Shorter blocks would save no work.
SHORTEST_BLOCK = 4


class BandAmplitudes(Windowed):
    """For each window: the mean Fourier amplitude in each band, the mean, and the variance.

    Only the bins that a band needs are computed, as one matrix product.

    Attributes:
        basis: (2 × bins, window), the tapered cosines and then the sines.
        pooling: (bands, bins), which averages each band's bins.
    """

    def __init__(self, window: int, hop: int, basis: Tensor, pooling: Tensor) -> None:
        super().__init__(window, hop)
        self.basis, self.pooling = nn.Buffer(basis), nn.Buffer(pooling)
        # A basis without a mean gives what `basis` would give of a window without its mean.
        self.centred = nn.Buffer(basis - basis.mean(1, keepdim=True), persistent=False)

    def measure(self, x: Tensor) -> Tensor:
        real, imaginary = (self.centred @ self.windows(x)).square_().chunk(2, -2)
        amplitudes = self.pooling @ (real + imaginary).sqrt_()
        return torch.cat([amplitudes, *self._moments(x)], -2).mT

    def _moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Each window's mean and variance, (..., frames, 1, channels).

        Windows overlap, so they are pooled from those of the blocks that they share: a variance is
        the mean of the blocks' variances plus the variance of their means.
        """
        block = math.gcd(self.window, self.hop)
        if x.shape[-2] == self.window or block < SHORTEST_BLOCK:
            return _mean_and_variance(self.windows(x))
        means, variances = (
            windows_of(each[..., 0, :], self.window // block, self.hop // block)
            for each in _mean_and_variance(x.unflatten(-2, (-1, block)))
        )
        mean, between = _mean_and_variance(means)
        return mean, between + variances.mean(-2, keepdim=True)


def _mean_and_variance(x: Tensor) -> tuple[Tensor, Tensor]:
    mean = x.mean(-2, keepdim=True)
    return mean, (x - mean).square_().mean(-2, keepdim=True)


def band_amplitudes(
    bands: Sequence[tuple[float, float]], window: int, hop: int, sfreq: float, flatten: bool = False
) -> BandAmplitudes:
    """Under a Hann taper, scaled so that a sine on a bin gives that bin its amplitude.

    A band that is too narrow to hold a bin is measured at its centre. With `flatten`, a bin
    counts in proportion to its frequency, so that the low end of a 1/f spectrum does not rule.
    """
    bins = np.fft.rfftfreq(window, 1 / sfreq)
    inside = [bins[(bins >= low - 1e-9) & (bins <= high + 1e-9)] for low, high in bands]
    members = [f if len(f) else [np.mean(band)] for f, band in zip(inside, bands, strict=True)]
    frequencies = np.unique(np.concatenate(members))
    pooling = np.stack([np.isin(frequencies, member) / len(member) for member in members])
    if flatten:
        pooling *= frequencies / (pooling @ frequencies)[:, None]
    taper = np.hanning(window + 1)[:-1]
    phase = 2 * np.pi * np.outer(frequencies, np.arange(window)) / sfreq
    basis = np.concatenate([np.cos(phase), np.sin(phase)]) * 2 * taper / taper.sum()
    return BandAmplitudes(window, hop, *(torch.from_numpy(m).float() for m in (basis, pooling)))


@dataclass(frozen=True, kw_only=True)
class Bands(Features):
    bands: list[Band] | Literal["auto"]
    window: float
    hop: float
    flatten: bool | Literal["auto"] = "auto"

    usual_bands: ClassVar[Sequence[Band]] = (8, 30), (30, 70), (70, 130), (130, 200)

    def for_rate(self, sfreq: float, choices: Choices) -> Self:
        bands = resolved_bands(self.bands, self.usual_bands, sfreq, choices)
        usual = bands == bands_for("auto", self.usual_bands, sfreq)
        reason = "the default bands are wide" if usual else "other bands get a plain mean"
        flatten = choices.resolve("flatten", self.flatten, Choice(usual, reason), auto="auto")
        return replace(self, bands=bands, flatten=flatten)

    def measurement(self, sfreq: float) -> Measurement:
        resolved = self.for_rate(sfreq, Choices())
        bands = bands_for(resolved.bands, self.usual_bands, sfreq)
        window, hop = samples(self.window, sfreq, "window", 4), samples(self.hop, sfreq, "hop")
        return Measurement(
            band_amplitudes(bands, window, hop, sfreq, flatten=resolved.flatten is True),
            [*band_names(bands), "lmp", "variance"],
            [*[True] * len(bands), False, True],
            bands,
        )
