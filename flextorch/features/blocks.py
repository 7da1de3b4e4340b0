"""The training signal as short blocks in the frequency domain, to fit spatial filters on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from flextorch.features.extraction import Band, Windowed
from flextorch.features.front_end import Stretch
from flextorch.stage import Chain, Stage

# Seconds in a block, at least. Blocks overlap by half.
BLOCK = 0.24
# The brain leads a movement by about this many seconds.
LEAD = 0.08


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each tensor has a row for each block.

    Attributes:
        fourier: (blocks, parts, channels): the real and imaginary parts of the bands' Fourier
            bins. Every bin has the same usual power, so neither end of a band rules.
        parts: How many of those each band has.
        means: (blocks, channels).
        frames: The training frame whose targets the block stands for.
        rate: Blocks a second.
    """

    fourier: Tensor
    parts: list[int]
    means: Tensor
    frames: Tensor
    rate: float

    @property
    def spectra(self) -> Sequence[Tensor]:
        """`fourier`, band by band."""
        return self.fourier.split(self.parts, 1)

    @classmethod
    def of(
        cls,
        stretches: Sequence[Stretch],
        cleaning: Stage,
        sfreq: float,
        stage: Windowed,
        bands: Sequence[Band],
        lengths: Sequence[int],
    ) -> "Blocks":
        """Of the stretches after `cleaning`. There may be none.

        `lengths` are the frames that `stage` makes of each piece.
        """
        length = 2 * max(2, round(max(BLOCK * sfreq, min(stage.window, sfreq)) / 2))
        bases = [_basis(band, length, sfreq) for band in bands]
        basis, first = torch.cat(bases), np.cumsum([0, *lengths])
        long = [stretch for stretch in stretches if len(stretch.signal) >= length]
        counts = [len(stretch.signal) // (length // 2) - 1 for stretch in long]
        count, channels = sum(counts), cleaning(stretches[0].signal[:1])[0].shape[1]
        both, frames = basis.new_empty(count, len(basis) + 1, channels), [np.empty(0, int)]
        fourier, means, measuring = both[:, :-1], both[:, -1], Chain([cleaning, _Parts(basis)])
        for stretch, own in zip(long, both.split(counts) if long else (), strict=True):
            measuring.run_into(own, stretch.signal)
            middle = stretch.start + (np.arange(len(own)) + 1) * (length // 2)
            frame = ((middle + LEAD * sfreq - stage.window) / stage.hop).round().astype(int)
            frames.append(first[stretch.piece] + frame.clip(0, lengths[stretch.piece] - 1))
        if count:
            usual = fourier.norm(dim=2).T.contiguous().median(1).values / channels**0.5
            fourier.div_(usual.where(usual > 0, 1.0)[:, None])
        labelled_by = torch.from_numpy(np.concatenate(frames))
        return cls(fourier, [*map(len, bases)], means, labelled_by, 2 * sfreq / length)


class _Parts(Windowed):
    """(samples, channels) -> (blocks, parts + 1, channels): the `basis`'s parts, and the mean."""

    def __init__(self, basis: Tensor) -> None:
        super().__init__(basis.shape[1], basis.shape[1] // 2)
        self.basis = basis

    def measure(self, x: Tensor) -> Tensor:
        means = (blocks := self.windows(x)).mean(1, keepdim=True)
        return torch.cat([self.basis @ (blocks - means), means], 1)


def _basis(band: Band, length: int, sfreq: float) -> Tensor:
    """(parts, length): tapered cosines and sines of the bins in a band, or of its centre."""
    bins = np.fft.rfftfreq(length, 1 / sfreq)[1:-1]
    inside = bins[(bins >= band[0]) & (bins <= band[1])]
    phase = (
        2 * np.pi * np.outer(inside if len(inside) else np.mean(band), np.arange(length)) / sfreq
    )
    waves = np.concatenate([np.cos(phase), np.sin(phase)]) * np.hanning(length + 1)[:-1]
    return torch.from_numpy(waves).float()
