"""The training signal as short blocks in the frequency domain, to fit spatial filters on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from flextorch.features.extraction import Band, Windowed
from flextorch.features.front_end import Stretch

# Seconds in a block, at least. Blocks overlap by half.
BLOCK = 0.24
# The brain leads a movement by about this many seconds.
LEAD = 0.08


@dataclass(frozen=True, eq=False)
class Blocks:
    """Each tensor has a row for each block.

    Attributes:
        spectra: For each band, (blocks, parts, channels): the real and imaginary parts of its
            Fourier bins. Every bin has the same usual power, so neither end of a band rules.
        means: (blocks, channels).
        frames: The training frame whose targets the block stands for.
        rate: Blocks a second.
    """

    spectra: list[Tensor]
    means: Tensor
    frames: Tensor
    rate: float

    @classmethod
    def of(
        cls,
        stretches: Sequence[Stretch],
        sfreq: float,
        stage: Windowed,
        bands: Sequence[Band],
        lengths: Sequence[int],
    ) -> "Blocks":
        """`lengths` are the frames that `stage` makes of each piece. There may be no blocks."""
        length = 2 * max(2, round(max(BLOCK * sfreq, min(stage.window, sfreq)) / 2))
        bases = [_basis(band, length, sfreq) for band in bands]
        basis, first = torch.cat(bases), np.cumsum([0, *lengths])
        fourier, means, frames = [basis.new_empty(0)], [basis.new_empty(0)], [np.empty(0, int)]
        for stretch in (s for s in stretches if len(s.signal) >= length):
            blocks = stretch.signal.unfold(0, length, length // 2).mT
            for some in blocks.split(128):
                means.append(some.mean(1))
                fourier.append(basis @ (some - means[-1][:, None]))
            middle = stretch.start + (np.arange(len(blocks)) + 1) * (length // 2)
            frame = ((middle + LEAD * sfreq - stage.window) / stage.hop).round().astype(int)
            frames.append(first[stretch.piece] + frame.clip(0, lengths[stretch.piece] - 1))
        joined, spectra = torch.cat(fourier), []
        if len(joined):
            usual = joined.square().mean(2).median(0).values.sqrt()
            spectra = list(
                joined.div_(usual.where(usual > 0, 1.0)[:, None]).split([*map(len, bases)], 1)
            )
        return cls(
            spectra, torch.cat(means), torch.from_numpy(np.concatenate(frames)), 2 * sfreq / length
        )


def _basis(band: Band, length: int, sfreq: float) -> Tensor:
    """(parts, length): tapered cosines and sines of the bins in a band, or of its centre."""
    bins = np.fft.rfftfreq(length, 1 / sfreq)[1:-1]
    inside = bins[(bins >= band[0]) & (bins <= band[1])]
    phase = (
        2 * np.pi * np.outer(inside if len(inside) else np.mean(band), np.arange(length)) / sfreq
    )
    waves = np.concatenate([np.cos(phase), np.sin(phase)]) * np.hanning(length + 1)[:-1]
    return torch.from_numpy(waves).float()
