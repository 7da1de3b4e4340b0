"""The options that all kinds of feature share, and the stages that they put before the features.

gaps -> bad channels -> repair -> reference or spatial filters -> mains -> features
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
import torch
from annotated_types import Ge, MinLen
from torch import Tensor

from flextorch.cleaning import mains
from flextorch.cleaning.fitting import Cleaner, SignalCleaning
from flextorch.cleaning.reference import Reference
from flextorch.cleaning.screening import find_bad_channels, find_spiky_features
from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError
from flextorch.features.extraction import NOT_CHOSEN, Extractor, Measurement, kept_channels
from flextorch.features.kinds import keeping, matching, narrowed
from flextorch.recording import Recording, find_names
from flextorch.released.table import version_2_cleaner
from flextorch.stage import Chain, Stage, tiles

# An average reference would make two channels mirror images, and erase a single one.
MIN_CHANNELS_FOR_AVERAGE = 3
# Of a longer training span, the front end is fitted on evenly spaced stretches of `STRETCH`
# seconds, which hold at most this many values or this many seconds.
MOST_VALUES, MOST_SECONDS, STRETCH = 60e6, 900.0, 20.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """(samples, channels) without gaps, from row `start` of the training piece numbered `piece`."""

    signal: Tensor
    piece: int
    start: int


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """All that is fitted to a raw signal without its targets.

    Attributes:
        gaps, keep: The first stage, and the channels that are not `dropped`.
        lines: The mains frequencies that were found or given, the strongest first.
        spectrum: The frequencies and the (frequencies, channels) power before cleaning.
    """

    sfreq: float
    dropped: dict[int, str]
    average: bool
    gaps: Stage
    keep: Tensor
    cleaning: SignalCleaning
    measurement: Measurement
    stretches: list[Stretch]
    lines: list[float]
    spectrum: tuple[np.ndarray, np.ndarray]

    def referencing(self) -> Tensor:
        """The filters that only apply the reference."""
        return torch.eye(len(self.keep), device=self.keep.device) - self.average / len(self.keep)

    @property
    def cleaned(self) -> Stage:
        """What takes the bad channels and the mains out of a stretch."""
        return Chain([Reference(self.keep, False), *self.cleaning.notch])

    def extractor(self, filters: Tensor | None = None) -> Extractor:
        """With these spatial filters, (kept channels, outputs), or else with the reference."""
        made = self.measurement
        stages = [self.gaps, *self.cleaning.stages(self.keep, filters, self.average)]
        return Extractor(
            # Moving the extractor to a device must leave the front end where it is.
            deepcopy([*stages, made.stage, *made.after]),
            made.stage.window,
            made.stage.hop,
            list(self.dropped.items()),
            made.kind_names,
            made.magnitudes,
        )


@dataclass(frozen=True, kw_only=True)
class Features:
    """The options of the `features` group that all its choices share."""

    bad_channels: list[int | str]
    find_bad: bool
    reference: Literal["average", "none"]
    notch: float | list[Annotated[list[float], MinLen(1)]] | Literal["auto", "stated"] | None
    spatial: Literal["auto", "none", "whiten", "supervised"] = "none"
    repair: bool | Literal["version2"] = False
    margin: Annotated[float, Ge(1)] = 2.0
    whiten: bool | Literal["auto"] = "auto"
    new_mains: bool | Literal["auto"] = "auto"
    electrodes: Annotated[int, Ge(1)] | Annotated[list[int | str], MinLen(1)] | None = None
    kinds: Annotated[list[str], MinLen(1)] | str | None = None

    @property
    def cleaner(self) -> Cleaner:
        if isinstance(self.repair, str):
            return version_2_cleaner()
        return Cleaner(self.margin if self.repair else None)

    def for_rate(self, sfreq: float, choices: Choices) -> Self:
        """With a value for each option of the measurement that follows the sampling rate."""
        return self

    def measurement(self, sfreq: float) -> Measurement:
        raise NotImplementedError

    def fit(self, pieces: Sequence[Recording]) -> Extractor:
        """The stages for these training pieces, without any spatial filter but the reference."""
        first = pieces[0]
        if first.signal is not None:
            return self.front_end(pieces, Choices()).extractor()
        dropped = self.dropped_channels(pieces)
        kinds = first.feature_names if first.data.ndim == 3 else ["value"]
        rows = [torch.from_numpy(p.data.reshape(*p.data.shape[:2], -1)) for p in pieces]
        ready = self.cleaner.for_features(rows, _kept(first, dropped), first.sfreq)
        if self.kinds is not None and first.data.ndim == 3:
            places = matching(self.kinds, kinds)
            ready, kinds = [*ready, keeping(places)], [kinds[i] for i in places]
        return Extractor(ready, 1, 1, list(dropped.items()), kinds, None)

    def front_end(self, pieces: Sequence[Recording], choices: Choices) -> FrontEnd:
        first, dropped = pieces[0], self.dropped_channels(pieces)
        made = narrowed(self.for_rate(first.sfreq, choices).measurement(first.sfreq), self.kinds)
        keep, spans = _kept(first, dropped), _spans(pieces)
        recorded = [torch.from_numpy(pieces[piece].data[rows]) for piece, rows in spans]
        gaps = self.cleaner.gaps(recorded[0])
        # A stretch without a gap is not copied.
        signals = [
            x if all(gaps(tile)[0] is tile for tile in tiles(x)) else gaps.run(x) for x in recorded
        ]
        spectrum = mains.spectrum(signals, first.sfreq, keep.tolist())
        notch = self.notch
        if isinstance(notch, str):
            notch = choices.record("notch", self._mains(first, spectrum))
        families = _lines_of(notch, first.sfreq)
        wanted = self.notch is not None
        reason = "mains is filtered out at all" if wanted else "notch=null filters out no mains"
        new_mains = choices.resolve("new_mains", self.new_mains, Choice(wanted, reason), "auto")
        cleaning = self.cleaner.for_signal(
            signals, keep, first.sfreq, made.stage.hop, families, new_mains
        )
        return FrontEnd(
            first.sfreq,
            dropped,
            self.reference == "average" and len(keep) >= MIN_CHANNELS_FOR_AVERAGE,
            gaps,
            keep,
            cleaning,
            made,
            [
                Stretch(x, piece, rows.start)
                for x, (piece, rows) in zip(signals, spans, strict=True)
            ],
            [family[0] for family in families],
            spectrum,
        )

    def dropped_channels(self, pieces: Sequence[Recording]) -> dict[int, str]:
        first = pieces[0]
        marked = [name for piece in pieces for name in piece.bad_channels]
        bad = {i: "marked" for i in find_names(marked, first.channel_names) if i is not None}
        bad |= {_channel_index(item, first, "bad_channels"): "listed" for item in self.bad_channels}
        if self.find_bad:
            found = find_bad_channels([piece.data for piece in pieces], first.signal is not None)
            if first.signal is None and self.repair is True:
                found = find_spiky_features([piece.data for piece in pieces]) | found
            bad = found | bad
        if len(bad) == first.n_channels:
            reasons = ", ".join(sorted(set(bad.values())))
            raise InputError(
                f"{first.source}: every channel is bad ({reasons}). "
                "Check the file with `flextorch info`, and features.bad_channels."
            )
        return dict(sorted((self._not_chosen(first, bad) | bad).items()))

    def _not_chosen(self, recording: Recording, bad: dict[int, str]) -> dict[int, str]:
        """Flat features have one name for each column, which is both its electrode and its kind."""
        wanted = every = set(range(recording.n_channels))
        if isinstance(self.electrodes, list):
            wanted = {_channel_index(item, recording, "electrodes") for item in self.electrodes}
        if self.kinds is not None and recording.signal is None and recording.data.ndim == 2:
            wanted = wanted & set(matching(self.kinds, recording.channel_names))
        if not wanted - bad.keys():
            raise InputError(
                f"{recording.source}: features.electrodes and features.kinds leave no sound "
                "channel. Choose others, or set features.find_bad=false."
            )
        return dict.fromkeys(every - wanted, NOT_CHOSEN)

    def _mains(self, recording: Recording, spectrum: tuple[np.ndarray, np.ndarray]) -> Choice:
        """The value of `notch`. Where the signal shows no mains, the file may state one."""
        if self.notch == "auto" and (found := mains.find_lines(*spectrum)):
            plain = found == [mains.harmonics(found[0][0])] and found[0][0] < recording.sfreq / 2
            return Choice(found[0][0] if plain else found, "it stands out in the spectrum")
        stated = recording.mains
        if stated is None or (self.notch == "auto" and stated >= recording.sfreq / 2):
            return Choice(None, "neither the spectrum nor the file shows a mains to filter out")
        return Choice(stated, "the file states it")


def _lines_of(notch: float | list[list[float]] | None, sfreq: float) -> list[list[float]]:
    """For each mains, the frequencies to take out."""
    if notch is None:
        return []
    if isinstance(notch, list):
        for line in (line for family in notch for line in family if line <= mains.NOTCH_WIDTH):
            mains.check_mains(line, sfreq)
        return notch
    mains.check_mains(notch, sfreq)
    return [mains.harmonics(notch)]


def _kept(recording: Recording, dropped: dict[int, str]) -> Tensor:
    return torch.tensor(kept_channels(recording.n_channels, dropped), device="cpu")


def _spans(pieces: Sequence[Recording]) -> list[tuple[int, slice]]:
    """The number of a piece and rows of it, for each stretch that the front end is fitted on."""
    first, rows = pieces[0], sum(len(piece.data) for piece in pieces)
    share = min(MOST_VALUES / first.n_channels, MOST_SECONDS * first.sfreq) / rows
    if share >= 1:
        return [(number, slice(0, None)) for number in range(len(pieces))]
    length = round(STRETCH * first.sfreq)
    spans = [
        (number, slice(start, start + length))
        for number, piece in enumerate(pieces)
        for start in range(0, len(piece.data), length)
    ]
    chosen = np.linspace(0, len(spans) - 1, max(2, round(share * len(spans)))).round().astype(int)
    return [spans[i] for i in np.unique(chosen)]


def _channel_index(item: int | str, recording: Recording, option: str) -> int:
    """A channel by its name, or by its number counted from 1 as the papers do."""
    index = item - 1 if isinstance(item, int) else find_names([item], recording.channel_names)[0]
    if index is None or not 0 <= index < recording.n_channels:
        raise InputError(
            f"features.{option} names {item!r}, which {recording.source} does not have. Give "
            f"a name as `flextorch info` lists it, or a number from 1 to {recording.n_channels}."
        )
    return index
