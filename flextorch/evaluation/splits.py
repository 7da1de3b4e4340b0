"""The `split` group: which seconds train a decoder and which test it.

Several recordings lie end to end on one time line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np
from annotated_types import Ge, Gt, Lt

from flextorch.errors import InputError
from flextorch.recording import Recording, rows_within
from flextorch.recording.events import LONGEST_DELAY

Span = tuple[float, float]
# Seconds left out beside a test span, since the frames on both sides of its edge are alike.
Gap = Annotated[float, Ge(0)]
# Seconds. Less to train or to test on holds hardly one movement, and suggests a wrong rate.
MIN_TRAIN, MIN_TEST = 5.0, 1.0


@dataclass(frozen=True)
class Partition:
    """Spans to train on and one to test on, each (start, stop) in seconds."""

    train: list[Span]
    test: Span | None


class Piece(NamedTuple):
    """A part of a recording, the number of its session, and its start on the time line."""

    session: int
    recording: Recording
    start: float


def pieces_in(spans: Sequence[Span], recordings: Sequence[Recording]) -> list[Piece]:
    """What the spans cover, cut out."""
    pieces = []
    for offset, session, recording in zip(
        offsets(recordings), sessions(recordings), recordings, strict=True
    ):
        for start, stop in spans:
            start, stop = max(0.0, start - offset), min(recording.duration, stop - offset)
            if (stop - start) * recording.sfreq >= 1:
                first = rows_within(start, stop, recording.sfreq).start / recording.sfreq
                whole = not start and stop == recording.duration
                piece = recording if whole else recording.crop(start, stop)
                pieces.append(Piece(session, piece, offset + first))
    return pieces


class Split:
    """An option of the `split` group. With several partitions, each has a decoder of its own."""

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        raise NotImplementedError

    def trial_folds(
        self, recordings: Sequence[Recording], time: np.ndarray, labels: np.ndarray, run: np.ndarray
    ) -> tuple[str, np.ndarray]:
        """A name for the scheme, and each trial's test fold, which is −1 if it is never tested.

        The arrays are those of `Trials`, with an entry for each trial.
        """
        fold = np.full(len(time), -1)
        for number, partition in enumerate(self.partitions(recordings)):
            if partition.test:
                fold[(time >= partition.test[0] - 1e-9) & (time < partition.test[1])] = number
        return "by time", fold


@dataclass(frozen=True)
class Holdout(Split):
    """The first or the last `fraction` of the data is the test span."""

    fraction: Annotated[float, Gt(0), Lt(1)]
    side: Literal["last", "first"]
    gap: Gap

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        total = _duration(recordings)
        length = self.fraction * total
        test = (total - length, total) if self.side == "last" else (0.0, length)
        return [_around(test, self.gap, recordings)]


@dataclass(frozen=True)
class Official(Split):
    """The test span is the one that a public data set prescribes."""

    gap: Gap

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        for offset, recording in reversed(list(zip(offsets(recordings), recordings, strict=True))):
            if recording.test_start is not None:
                test = offset + recording.test_start, _duration(recordings)
                return [_around(test, self.gap, recordings)]
        raise InputError(
            f"split=official: {recordings[-1].source} has no official test span. Use split=holdout."
        )


@dataclass(frozen=True)
class KFold(Split):
    """Each of `folds` contiguous parts in turn is the test span."""

    folds: Annotated[int, Ge(2)]
    gap: Gap

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        edges = [_duration(recordings) * i / self.folds for i in range(self.folds + 1)]
        return [_around(test, self.gap, recordings) for test in pairwise(edges)]

    def trial_folds(
        self, recordings: Sequence[Recording], time: np.ndarray, labels: np.ndarray, run: np.ndarray
    ) -> tuple[str, np.ndarray]:
        return "stratified contiguous folds", stratified_folds(labels, self.folds)


@dataclass(frozen=True)
class Runs(KFold):
    """Leave one recording out. Where there are no runs to leave out, this is `KFold`."""

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        if len(recordings) == 1:
            return super().partitions(recordings)
        edges = [*offsets(recordings), _duration(recordings)]
        return [_around(test, self.gap, recordings) for test in pairwise(edges)]

    def trial_folds(
        self, recordings: Sequence[Recording], time: np.ndarray, labels: np.ndarray, run: np.ndarray
    ) -> tuple[str, np.ndarray]:
        runs, fold = np.unique(run, return_inverse=True)
        # A file of ready-cut trials has a recording for each, and those are no runs.
        if 1 < len(runs) <= len(run) / 2:
            return "one run left out", fold
        return super().trial_folds(recordings, time, labels, run)


@dataclass(frozen=True)
class Sessions(Split):
    """Each file in turn is the test span, with all its pieces, and the others train."""

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        starts = zip(offsets(recordings), sessions(recordings), strict=True)
        edges = [next(own)[0] for _, own in groupby(starts, key=lambda pair: pair[1])]
        if len(edges) < 2:
            raise InputError(
                "split=sessions tests on each file in turn, but there is only "
                f"{recordings[0].source}. Give several, as in 'data.path=[day1.edf,day2.edf]'."
            )
        return [
            _around(test, 0.0, recordings) for test in pairwise([*edges, _duration(recordings)])
        ]


@dataclass(frozen=True)
class NoSplit(Split):
    """Everything is trained on, and there is no test score."""

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        return [Partition([(0.0, math.inf)], None)]


def stratified_folds(labels: np.ndarray, count: int) -> np.ndarray:
    """Each trial's fold: every class is cut, in order of time, into `count` equal blocks."""
    fold = np.empty(len(labels), int)
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        fold[rows] = np.arange(len(rows)) * count // len(rows)
    return fold


def sessions(recordings: Sequence[Recording]) -> list[int]:
    """Each recording's session. The pieces of one file share theirs; arrays have one each."""
    new = (a.source != b.source or a.source == Recording.source for a, b in pairwise(recordings))
    return list(accumulate(map(int, new), initial=0))


def offsets(recordings: Sequence[Recording]) -> list[float]:
    """Where each recording starts on the time line."""
    return [0.0, *accumulate(recording.duration for recording in recordings[:-1])]


def _duration(recordings: Sequence[Recording]) -> float:
    return sum(recording.duration for recording in recordings)


def _cued_trials(recordings: Sequence[Recording]) -> list[Span]:
    """Each lasts from its cue's onset to the next one's, or for as long as a person may be late."""
    trials: list[Span] = []
    for offset, recording in zip(offsets(recordings), recordings, strict=True):
        if (cues := recording.cues) is not None:
            stops = np.minimum(
                cues.ends + LONGEST_DELAY, np.r_[cues.onsets, recording.duration][1:]
            )
            trials += zip(
                (offset + cues.onsets.clip(0)).tolist(), (offset + stops).tolist(), strict=True
            )
    return trials


def _around(test: Span, gap: float, recordings: Sequence[Recording]) -> Partition:
    """The partition that trains on all that lies over `gap` seconds from the test span.

    An edge within a cued trial moves: the test span's to the nearer end, and training's away.
    """
    total, trials = _duration(recordings), _cued_trials(recordings)

    def around(time: float) -> Span:
        return next((own for own in trials if own[0] + 1e-9 < time < own[1] - 1e-9), (time, time))

    def nearest(time: float) -> float:
        return min(around(time), key=lambda edge: abs(edge - time))

    test = nearest(test[0]), nearest(test[1])
    before, after = around(test[0] - gap)[0], around(test[1] + gap)[1]
    train = [(a, b) for a, b in ((0.0, before), (after, total)) if b > a]
    seconds = sum(stop - start for start, stop in train)
    if seconds < MIN_TRAIN or test[1] - test[0] < MIN_TEST:
        raise InputError(
            f"{recordings[0].source} is too short to split: its {total:.3g} s leave {seconds:.3g} "
            f"s to train on and {test[1] - test[0]:.3g} s to test, and at least {MIN_TRAIN:g} s "
            f"and {MIN_TEST:g} s are needed. Use a longer recording, or check its sampling rate."
        )
    return Partition(train, test)
