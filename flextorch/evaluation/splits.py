"""The `split` group: which seconds train a decoder and which test it.

Several recordings lie end to end on one time line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from flextorch.errors import InputError
from flextorch.recording import Recording

Span = tuple[float, float]
# Less than this many seconds can neither train nor test a decoder.
MIN_TRAIN, MIN_TEST = 5.0, 1.0


@dataclass(frozen=True)
class Partition:
    train: list[Span]
    test: Span | None

    def training_pieces(self, recordings: Sequence[Recording]) -> list[Recording]:
        """The training spans, cut out. These are all that the code that fits is ever handed."""
        pieces = []
        for offset, recording in zip(offsets(recordings), recordings, strict=True):
            for start, stop in self.train:
                start, stop = max(0.0, start - offset), min(recording.duration, stop - offset)
                if (stop - start) * recording.sfreq >= 1:
                    pieces.append(recording.crop(start, stop))
        return pieces


class Split:
    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        raise NotImplementedError


@dataclass(frozen=True)
class Holdout(Split):
    fraction: Annotated[float, Field(gt=0, lt=1)]
    side: Literal["last", "first"]
    gap: NonNegativeFloat

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        total = _duration(recordings)
        length = self.fraction * total
        test = (total - length, total) if self.side == "last" else (0.0, length)
        return [_around(test, self.gap, recordings)]


@dataclass(frozen=True)
class Official(Split):
    gap: NonNegativeFloat

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        last = recordings[-1]
        if last.test_start is None:
            raise InputError(
                f"split=official: {last.source} has no official test span. Use split=holdout."
            )
        test = (offsets(recordings)[-1] + last.test_start, _duration(recordings))
        return [_around(test, self.gap, recordings)]


@dataclass(frozen=True)
class KFold(Split):
    folds: Annotated[int, Field(ge=2)]
    gap: NonNegativeFloat

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        edges = [_duration(recordings) * i / self.folds for i in range(self.folds + 1)]
        return [_around(test, self.gap, recordings) for test in pairwise(edges)]


@dataclass(frozen=True)
class NoSplit(Split):
    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        return [Partition([(0.0, math.inf)], None)]


def offsets(recordings: Sequence[Recording]) -> list[float]:
    """Where each recording starts on the time line."""
    return [0.0, *accumulate(recording.duration for recording in recordings[:-1])]


def _duration(recordings: Sequence[Recording]) -> float:
    return sum(recording.duration for recording in recordings)


def _around(test: Span, gap: float, recordings: Sequence[Recording]) -> Partition:
    total = _duration(recordings)
    train = [(a, b) for a, b in ((0.0, test[0] - gap), (test[1] + gap, total)) if b > a]
    seconds = sum(stop - start for start, stop in train)
    if seconds < MIN_TRAIN or test[1] - test[0] < MIN_TEST:
        raise InputError(
            f"{recordings[0].source} is too short to split: its {total:.3g} s leave {seconds:.3g} "
            f"s to train on and {test[1] - test[0]:.3g} s to test, and at least {MIN_TRAIN:g} s "
            f"and {MIN_TEST:g} s are needed. Use a longer recording, or check its sampling rate."
        )
    return Partition(train, test)
