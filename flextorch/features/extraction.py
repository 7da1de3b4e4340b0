"""What every kind of feature shares: windows, bands, and the chain that makes the frames."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning.repair import Repairing
from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError
from flextorch.stage import Chain, Stage, State

Band = tuple[float, float]
# Default bands end at this share of the sampling rate, where an amplifier's filter sets in.
USABLE = 0.45
# The reason for dropping a sound channel that `features.electrodes` or `features.kinds` leave out.
NOT_CHOSEN = "not chosen"


class Windowed(Stage):
    """(..., samples, channels) -> (..., frames, channels, kinds), a frame for each window.

    Frame i covers samples i·hop to i·hop + window − 1. The state is the samples that a later
    window still needs, and how many to skip where the hop is longer than the window.
    """

    def __init__(self, window: int, hop: int) -> None:
        super().__init__()
        self.window, self.hop = window, hop

    def measure(self, x: Tensor) -> Tensor:
        """The frames of (..., samples, channels) that begin and end with a window."""
        raise NotImplementedError

    def windows(self, x: Tensor) -> Tensor:
        return windows_of(x, self.window, self.hop)

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        skip = 0
        if state is not None:
            kept, skip = state
            x = torch.cat([kept, x], -2)
        count = max(0, (x.shape[-2] - skip - self.window) // self.hop + 1)
        used = skip + count * self.hop
        state = x[..., used:, :].clone(), max(0, used - x.shape[-2])
        if count == 0:
            return x.new_empty(0), state
        return self.measure(x[..., skip : used - self.hop + self.window, :]), state


def windows_of(x: Tensor, window: int, hop: int) -> Tensor:
    """(..., samples, channels) -> a view, (..., windows, window, channels)."""
    # An export would gather a single window sample by sample.
    return x.unsqueeze(-3) if x.shape[-2] == window else x.unfold(-2, window, hop).mT


class Extractor(Chain):
    """Every stage from a recording's rows to frames of features, and what those frames are.

    Attributes:
        window, hop: In rows of the input.
        dropped: The indices in the input of the channels that are left out, each with the reason.
        magnitudes: For each kind, whether it is an amplitude or a power. None where unknown.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        window: int,
        hop: int,
        dropped: Sequence[tuple[int, str]],
        kind_names: list[str],
        magnitudes: list[bool] | None,
    ) -> None:
        super().__init__(stages)
        self.window, self.hop, self.dropped = window, hop, dropped
        self.kind_names, self.magnitudes = kind_names, magnitudes

    def times(self, count: int, sfreq: float) -> np.ndarray:
        """Of the first `count` frames, in seconds. A frame's time is that of its last sample."""
        return (np.arange(count) * self.hop + self.window - 1) / sfreq

    @property
    def bad(self) -> list[tuple[int, str]]:
        return [(channel, reason) for channel, reason in self.dropped if reason != NOT_CHOSEN]

    @property
    def repair(self) -> Repairing | None:
        """The stage that repairs the channels, if there is one."""
        return next((stage for stage in self.stages if isinstance(stage, Repairing)), None)

    def place_of(self, *kinds: type[Stage]) -> int | None:
        """The index of the first stage of one of these kinds."""
        return next((i for i, stage in enumerate(self.stages) if isinstance(stage, kinds)), None)

    def replaced(self, place: int, *stages: Stage) -> "Extractor":
        """With these stages instead of the one at that index."""
        return self.with_stages([*self.stages[:place], *stages, *self.stages[place + 1 :]])

    def with_stages(self, stages: Sequence[Stage]) -> "Extractor":
        return Extractor(
            stages, self.window, self.hop, self.dropped, self.kind_names, self.magnitudes
        )


def kept_channels(count: int, dropped: Iterable[int]) -> list[int]:
    """The indices of the input's `count` channels that were not bad in training."""
    return sorted(set(range(count)) - set(dropped))


@dataclass(frozen=True)
class Measurement:
    """The stage that makes one family of features, any stages `after` it, and what they make.

    Attributes:
        bands: In hertz, where it looks. Spatial filters are fitted to these.
    """

    stage: Windowed
    kind_names: list[str]
    magnitudes: list[bool]
    bands: Sequence[Band]
    after: Sequence[Stage] = ()


def samples(seconds: float, sfreq: float, option: str, least: int = 1) -> int:
    count = round(seconds * sfreq)
    if count < least:
        raise InputError(
            f"features.{option}={seconds:g} s is {count} samples at {sfreq:g} Hz, but at least "
            f"{least} are needed. Make it longer."
        )
    return count


def bands_for(
    given: Sequence[Band] | Literal["auto"], usual: Sequence[Band], sfreq: float
) -> list[Band]:
    """The bands that the user gave, or else as much of the `usual` ones as the rate allows."""
    if given != "auto":
        check_bands(given, sfreq)
        return list(given)
    top = round(USABLE * sfreq)
    fitted = [(low, min(high, top)) for low, high in usual if high <= top or low < 0.85 * top]
    return list(dict.fromkeys(fitted)) or [(sfreq / 8, USABLE * sfreq)]


def resolved_bands(
    given: Sequence[Band] | Literal["auto"], usual: Sequence[Band], sfreq: float, choices: Choices
) -> list[Band]:
    """`bands_for`, on record."""
    bands = [(low, high) for low, high in bands_for(given, usual, sfreq)]
    reason = f"as much of the default bands as a rate of {sfreq:g} Hz allows"
    choices.resolve("bands", given, Choice([list(band) for band in bands], reason), auto="auto")
    return bands


def check_bands(bands: Sequence[tuple[float, float]], sfreq: float, option: str = "bands") -> None:
    if not bands:
        raise InputError(f"features.{option} is empty. Give at least one [low, high] in hertz.")
    for low, high in bands:
        if not 0 <= low < high:
            raise InputError(
                f"features.{option} holds [{low:g}, {high:g}], but a band is [low, high] in "
                "hertz with 0 <= low < high."
            )
        if high > sfreq / 2:
            raise InputError(
                f"features.{option} holds [{low:g}, {high:g}] Hz, above the Nyquist frequency of "
                f"a recording at {sfreq:g} Hz. Choose bands up to {sfreq / 2:g} Hz, as in "
                f"'features.{option}=[[{sfreq / 32:.3g},{sfreq / 8:.3g}],"
                f"[{sfreq / 8:.3g},{sfreq * 0.4:.3g}]]'."
            )


def band_names(bands: Sequence[tuple[float, float]]) -> list[str]:
    return [f"{low:g}-{high:g} Hz" for low, high in bands]
