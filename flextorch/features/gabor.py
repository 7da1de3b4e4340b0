"""`features=gabor`: amplitudes from a log-spaced bank of Gabor filters (Liu et al. 2010)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
import torch
from annotated_types import Gt
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.features.extraction import Measurement, Windowed, samples
from flextorch.features.front_end import Features

# A kernel is cut this many standard deviations from its centre, where its envelope is down to 1%. A
# longer kernel would lag more.
KERNEL_DEVIATIONS = 3.0
# Neighbouring kernels have similar lengths, so this many share one matrix product. It affects only
# the speed.
KERNELS_A_PRODUCT = 4
# Spatial filters are fitted to this many wide bands that cover the bank, and not to each kernel.
SPATIAL_BANDS = 4


class GaborBank(Windowed):
    """The amplitude |Σt kernel[t] x[t]| for each complex kernel.

    Every kernel ends at the frame's last sample, so it is causal, and late by half its own length.

    Attributes:
        basis: (frequencies, 2, window), real and imaginary parts, with zeros before their start.
        lengths: Of the kernels in samples, longest first.
    """

    def __init__(self, hop: int, basis: Tensor, lengths: list[int]) -> None:
        super().__init__(basis.shape[-1], hop)
        self.basis, self.lengths = nn.Buffer(basis), lengths

    def measure(self, x: Tensor) -> Tensor:
        windows = self.windows(x)
        parts = [
            kernels[..., -length:].flatten(0, 1) @ windows[..., -length:, :]
            for kernels, length in zip(
                self.basis.split(KERNELS_A_PRODUCT), self.lengths[::KERNELS_A_PRODUCT], strict=True
            )
        ]
        squares = torch.cat(parts, -2).square_()
        return (squares[..., 0::2, :] + squares[..., 1::2, :]).sqrt_().mT


def gabor_bank(frequencies: np.ndarray, cycles: float, hop: int, sfreq: float) -> GaborBank:
    """exp(2πift − t² / 2σ²) with σ = cycles / 2πf, for rising frequencies.

    The kernels ignore an offset, and a sine at a kernel's frequency gives its own amplitude.
    """
    widths = cycles / (2 * np.pi * frequencies)
    halves = np.ceil(KERNEL_DEVIATIONS * widths * sfreq).astype(int)
    basis = np.zeros((len(frequencies), 2, 2 * halves[0] + 1), np.float32)
    for row, frequency, width, half in zip(basis, frequencies, widths, halves, strict=True):
        time = np.arange(-half, half + 1) / sfreq
        envelope, wave = np.exp(-0.5 * (time / width) ** 2), np.exp(2j * np.pi * frequency * time)
        kernel = 2 * envelope / envelope.sum() * (wave - np.average(wave, weights=envelope))
        row[:, -len(time) :] = kernel.real, kernel.imag
    return GaborBank(hop, torch.from_numpy(basis), (2 * halves + 1).tolist())


@dataclass(frozen=True, kw_only=True)
class Gabor(Features):
    """`count` frequencies from `low` to `high` hertz, and a frame every `hop` seconds."""

    low: Annotated[float, Gt(0)]
    high: Annotated[float, Gt(0)]
    count: Annotated[int, Gt(0)]
    cycles: Annotated[float, Gt(0)]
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
        edges = np.geomspace(0.8 * frequencies[0], frequencies[-1], SPATIAL_BANDS + 1).round()
        return Measurement(
            gabor_bank(frequencies, self.cycles, samples(self.hop, sfreq, "hop"), sfreq),
            [f"{frequency:.3g} Hz" for frequency in frequencies],
            [True] * self.count,
            list(pairwise(edges.tolist())),
        )
