"""What every kind of feature shares: cleaning the signal, and cutting it into windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from flextorch.errors import InputError
from flextorch.features.bad_channels import find_bad_channels
from flextorch.features.cleaning import HoldGaps, KeepChannels, RecursiveFilter, Reference
from flextorch.recording import Recording, find_names
from flextorch.stage import Chain, Stage, State

# An average reference would make two channels mirror images, and erase a single one.
MIN_CHANNELS_FOR_AVERAGE = 3
NOTCH_WIDTH = 2.0
NOTCH_HARMONICS = 4


class Windowed(Stage):
    """(..., samples, channels) -> (..., frames, channels, kinds), a frame for each window.

    Frame i covers samples i·hop to i·hop + window − 1. The state is the samples that a later
    window still needs, and how many to skip where the hop is longer than the window.
    """

    def __init__(self, window: int, hop: int) -> None:
        super().__init__()
        self.window, self.hop = window, hop

    def measure(self, windows: Tensor) -> Tensor:
        """(..., frames, window, channels), a view of the signal -> the frames."""
        raise NotImplementedError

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
        return self.measure(x[..., skip:, :].unfold(-2, self.window, self.hop).mT), state


class Extractor(Chain):
    """Every stage from a recording's rows to frames of features, and what those frames are.

    Attributes:
        window, hop: In rows of the input.
        dropped: The bad channels' indices in the input, each with the reason.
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

    def kept(self, n_channels: int) -> list[int]:
        return sorted(set(range(n_channels)) - {channel for channel, _ in self.dropped})


@dataclass(frozen=True)
class Measurement:
    """The stage that makes one family of features, any stages `after` it, and what they make."""

    stage: Windowed
    kind_names: list[str]
    magnitudes: list[bool]
    after: Sequence[Stage] = ()


@dataclass(frozen=True, kw_only=True)
class Features:
    """The options of the `features` group that all its choices share."""

    bad_channels: list[int | str]
    find_bad: bool
    reference: Literal["average", "none"]
    notch: float | Literal["auto"] | None

    def measurement(self, sfreq: float) -> Measurement:
        raise NotImplementedError

    def fit(self, pieces: Sequence[Recording]) -> Extractor:
        """Decide the bad channels on the training pieces, and assemble the stages."""
        first = pieces[0]
        dropped = self.bad(pieces)
        keep = torch.from_numpy(np.delete(np.arange(first.n_channels), list(dropped)))
        if first.signal is None:
            kinds = first.feature_names if first.data.ndim == 3 else ["value"]
            ready = [HoldGaps(axis=-3), KeepChannels(keep)]
            return Extractor(ready, 1, 1, list(dropped.items()), kinds, None)

        made = self.measurement(first.sfreq)
        average = self.reference == "average" and len(keep) >= MIN_CHANNELS_FOR_AVERAGE
        return Extractor(
            [HoldGaps(), Reference(keep, average), *self._notch(first), made.stage, *made.after],
            made.stage.window,
            made.stage.hop,
            list(dropped.items()),
            made.kind_names,
            made.magnitudes,
        )

    def bad(self, pieces: Sequence[Recording]) -> dict[int, str]:
        first = pieces[0]
        marked = [name for piece in pieces for name in piece.bad_channels]
        bad = {i: "marked" for i in find_names(marked, first.channel_names) if i is not None}
        bad |= {_channel_index(item, first): "listed" for item in self.bad_channels}
        if self.find_bad:
            found = find_bad_channels([piece.data for piece in pieces], first.signal is not None)
            bad = found | bad
        if len(bad) == first.n_channels:
            reasons = ", ".join(sorted(set(bad.values())))
            raise InputError(
                f"{first.source}: every channel is bad ({reasons}). "
                "Check the file with `flextorch info`, and features.bad_channels."
            )
        return dict(sorted(bad.items()))

    def _notch(self, recording: Recording) -> list[Stage]:
        from scipy.signal import iirnotch

        mains = recording.mains if self.notch == "auto" else self.notch
        if mains is None:
            return []
        nyquist = recording.sfreq / 2
        if not NOTCH_WIDTH < mains < nyquist:
            raise InputError(
                f"features.notch={mains:g} must lie between {NOTCH_WIDTH:g} Hz and the Nyquist "
                f"frequency, {nyquist:g} Hz. Give the mains frequency, or null."
            )
        lines = [k * mains for k in range(1, NOTCH_HARMONICS + 1) if k * mains < nyquist - 1]
        sos = [np.concatenate(iirnotch(f, f / NOTCH_WIDTH, recording.sfreq)) for f in lines]
        return [RecursiveFilter(np.stack(sos).tolist())]


def samples(seconds: float, sfreq: float, option: str, least: int = 1) -> int:
    count = round(seconds * sfreq)
    if count < least:
        raise InputError(
            f"features.{option}={seconds:g} s is {count} samples at {sfreq:g} Hz, but at least "
            f"{least} are needed. Make it longer."
        )
    return count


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


def _channel_index(item: int | str, recording: Recording) -> int:
    """A channel by its name, or by its number counted from 1 as the papers do."""
    index = item - 1 if isinstance(item, int) else find_names([item], recording.channel_names)[0]
    if index is None or not 0 <= index < recording.n_channels:
        raise InputError(
            f"features.bad_channels names {item!r}, which {recording.source} does not have. Give "
            f"a name as `flextorch info` lists it, or a number from 1 to {recording.n_channels}."
        )
    return index
