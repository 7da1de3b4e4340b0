"""`features=gabor`: amplitudes from a log-spaced bank of Gabor filters (Liu et al. 2010)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.features.extraction import Measurement, Windowed, samples
from flextorch.features.front_end import Features

# A kernel reaches this many standard deviations of its envelope to either side.
REACH = 3.0
# Neighbouring kernels have similar lengths, so this many share one matrix product.
GROUP = 4
# Spatial filters are fitted to this many bands, which cover the bank.
BANDS = 4


class GaborBank(Windowed):
    """Every kernel ends at the frame's last sample, so each is late by half its own length.

    Attributes:
        basis: (frequencies, 2, window), real and imaginary parts, with zeros before their start.
        lengths: Of the kernels, longest first.
    """

    def __init__(self, hop: int, basis: Tensor, lengths: list[int]) -> None:
        super().__init__(basis.shape[-1], hop)
        self.basis, self.lengths = nn.Buffer(basis), lengths

    def measure(self, windows: Tensor) -> Tensor:
        parts = [
            kernels[..., -length:].flatten(0, 1) @ windows[..., -length:, :]
            for kernels, length in zip(self.basis.split(GROUP), self.lengths[::GROUP], strict=True)
        ]
        squares = torch.cat(parts, -2).square_()
        return (squares[..., 0::2, :] + squares[..., 1::2, :]).sqrt_().mT


def gabor_bank(frequencies: np.ndarray, cycles: float, hop: int, sfreq: float) -> GaborBank:
    """exp(2πift − t² / 2σ²) with σ = cycles / 2πf, for rising frequencies.

    The kernels ignore an offset, and a sine at a kernel's frequency gives its own amplitude.
    """
    widths = cycles / (2 * np.pi * frequencies)
    halves = np.ceil(REACH * widths * sfreq).astype(int)
    basis = np.zeros((len(frequencies), 2, 2 * halves[0] + 1), np.float32)
    for row, frequency, width, half in zip(basis, frequencies, widths, halves, strict=True):
        time = np.arange(-half, half + 1) / sfreq
        envelope, wave = np.exp(-0.5 * (time / width) ** 2), np.exp(2j * np.pi * frequency * time)
        kernel = 2 * envelope / envelope.sum() * (wave - np.average(wave, weights=envelope))
        row[:, -len(time) :] = kernel.real, kernel.imag
    return GaborBank(hop, torch.from_numpy(basis), (2 * halves + 1).tolist())


@dataclass(frozen=True, kw_only=True)
class Gabor(Features):
    low: PositiveFloat
    high: PositiveFloat
    count: PositiveInt
    cycles: PositiveFloat
    hop: float

    def frequencies(self, sfreq: float) -> np.ndarray:
        high = min(self.high, sfreq / 2)
        if self.low >= high:
            raise InputError(
                f"features.low={self.low:g} Hz must be below features.high={self.high:g} Hz and "
                f"the Nyquist frequency, {sfreq / 2:g} Hz. Lower it."
            )
        return np.geomspace(self.low, high, self.count)

    def measurement(self, sfreq: float) -> Measurement:
        frequencies = self.frequencies(sfreq)
        return Measurement(
            gabor_bank(frequencies, self.cycles, samples(self.hop, sfreq, "hop"), sfreq),
            [f"{frequency:.3g} Hz" for frequency in frequencies],
            [True] * self.count,
            list(
                pairwise(
                    np.geomspace(0.8 * frequencies[0], frequencies[-1], BANDS + 1).round().tolist()
                )
            ),
        )
