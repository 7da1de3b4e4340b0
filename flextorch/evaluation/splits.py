"""The `split` group: which seconds train a decoder and which test it.

Several recordings lie end to end on one time line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby, pairwise
from typing import Annotated, Literal, NamedTuple

import numpy as np
from annotated_types import Ge, Gt, Lt

from flextorch.errors import InputError, warn
from flextorch.evaluation.movement_trials import last_of_each, trials_of
from flextorch.recording import Events, Recording, between, merged, rows_within
from flextorch.recording.events import LONGEST_DELAY

Span = tuple[float, float]
# Seconds left out beside a test span, since the frames on both sides of its edge are alike.
Gap = Annotated[float, Ge(0)]
# Seconds. Less to train or to test on holds hardly one movement, and suggests a wrong rate.
MIN_TRAIN, MIN_TEST = 5.0, 1.0


@dataclass(frozen=True)
class Partition:
    """Spans to train one decoder on and to test it on, each (start, stop) in seconds.

    Only a split by trials has `further` test spans.
    """

    train: list[Span]
    test: Span | None
    further: Sequence[Span] = ()

    @property
    def tests(self) -> list[Span]:
        return [self.test, *self.further] if self.test else []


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


@dataclass(frozen=True, kw_only=True)
class Split:
    """An option of the `split` group. With several partitions, each has a decoder of its own.

    Attributes:
        train_seconds: Only the last so many seconds of each training span are trained on.
    """

    train_seconds: Annotated[float, Ge(MIN_TRAIN)] | None = None

    def partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        whole, total = self.whole_partitions(recordings), _duration(recordings)
        if self.train_seconds is None:
            return whole
        spans = [[(start, min(stop, total)) for start, stop in own.train] for own in whole]
        self.warn_beyond(max(sum(stop - start for start, stop in own) for own in spans))
        each = zip(whole, spans, strict=True)
        return [replace(own, train=_last(self.train_seconds, train)) for own, train in each]

    def warn_beyond(self, seconds: float) -> None:
        if self.train_seconds is not None and self.train_seconds > seconds + 1e-6:
            warn(
                f"split.train_seconds={self.train_seconds:g} has no effect: the training span has "
                f"only {seconds:.5g} s."
            )

    def last_trials(self, time: np.ndarray, training: np.ndarray) -> np.ndarray:
        """The mask of `training` trials, cut to `train_seconds`. A trial lasts until the next."""
        if self.train_seconds is None or len(time) < 2:
            return training
        lengths = np.append(np.diff(time), np.median(np.diff(time))) * training
        self.warn_beyond(float(lengths.sum()))
        return np.asarray(training & (lengths[::-1].cumsum()[::-1] <= self.train_seconds + 1e-6))

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        raise NotImplementedError

    def trial_folds(
        self, recordings: Sequence[Recording], time: np.ndarray, labels: np.ndarray, run: np.ndarray
    ) -> tuple[str, np.ndarray]:
        """A name for the scheme, and each trial's test fold, which is −1 if it is never tested.

        The arrays are those of `Trials`, with an entry for each trial.
        """
        fold = np.full(len(time), -1)
        for number, partition in enumerate(self.whole_partitions(recordings)):
            for start, stop in partition.tests:
                fold[(time >= start - 1e-9) & (time < stop)] = number
        return "by time", fold


@dataclass(frozen=True)
class Holdout(Split):
    """The first or the last `fraction` of the data is the test span."""

    fraction: Annotated[float, Gt(0), Lt(1)]
    side: Literal["last", "first"]
    gap: Gap

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        total = _duration(recordings)
        length = self.fraction * total
        test = (total - length, total) if self.side == "last" else (0.0, length)
        return [_around(test, self.gap, recordings)]


@dataclass(frozen=True)
class ByTrials(Split):
    """The last `fraction` of each movement's trials are the test spans of one decoder.

    `interleave` is for the folds within the training span: see `Frames.folds`.
    """

    fraction: Annotated[float, Gt(0), Lt(1)]
    gap: Gap
    interleave: bool = True

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        each, total = zip(recordings, offsets(recordings), strict=True), _duration(recordings)
        trials = Events.join([trials_of(recording).shifted(offset) for recording, offset in each])
        spans = np.c_[trials.onsets, np.r_[trials.onsets, total][1:]]
        tests = merged(spans[last_of_each(trials.labels, self.fraction)].tolist(), total)
        if not tests:
            raise InputError(
                f"split=trials: {recordings[0].source} has no movement with two trials, where a "
                "trial is a cue or a movement between two rests. Use split=holdout."
            )
        around = [_widened(test, self.gap, recordings) for test in tests]
        train = [(a, b) for a, b in between(merged(around, total), total) if b > a]
        return [_checked(Partition(train, tests[0], tests[1:]), recordings)]

    def trial_folds(
        self, recordings: Sequence[Recording], time: np.ndarray, labels: np.ndarray, run: np.ndarray
    ) -> tuple[str, np.ndarray]:
        return "the last trials of each class", last_of_each(labels.tolist(), self.fraction) - 1


@dataclass(frozen=True)
class Official(Split):
    """The test span is the one that a public data set prescribes."""

    gap: Gap

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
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

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        edges = [_duration(recordings) * i / self.folds for i in range(self.folds + 1)]
        return [_around(test, self.gap, recordings) for test in pairwise(edges)]

    def trial_folds(
        self, recordings: Sequence[Recording], time: np.ndarray, labels: np.ndarray, run: np.ndarray
    ) -> tuple[str, np.ndarray]:
        return "stratified contiguous folds", stratified_folds(labels, self.folds)


@dataclass(frozen=True)
class Runs(KFold):
    """Leave one recording out. Where there are no runs to leave out, this is `KFold`."""

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
        if len(recordings) == 1:
            return super().whole_partitions(recordings)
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

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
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

    def whole_partitions(self, recordings: Sequence[Recording]) -> list[Partition]:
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


def _last(seconds: float, spans: Sequence[Span]) -> list[Span]:
    kept: list[Span] = []
    for start, stop in reversed(spans):
        if seconds > 1e-9:
            kept.insert(0, (max(start, stop - seconds), stop))
        seconds -= stop - start
    return kept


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

    def nearest(time: float) -> float:
        return min(_trial_at(time, trials), key=lambda edge: abs(edge - time))

    test = nearest(test[0]), nearest(test[1])
    before, after = _widened(test, gap, recordings)
    train = [(a, b) for a, b in ((0.0, before), (after, total)) if b > a]
    return _checked(Partition(train, test), recordings)


def _trial_at(time: float, trials: Sequence[Span]) -> Span:
    return next((own for own in trials if own[0] + 1e-9 < time < own[1] - 1e-9), (time, time))


def _widened(test: Span, gap: float, recordings: Sequence[Recording]) -> Span:
    """By the gap, and then to whole cued trials."""
    trials = _cued_trials(recordings)
    return _trial_at(test[0] - gap, trials)[0], _trial_at(test[1] + gap, trials)[1]


def _checked(partition: Partition, recordings: Sequence[Recording]) -> Partition:
    train, test = (sum(b - a for a, b in own) for own in (partition.train, partition.tests))
    if train < MIN_TRAIN or test < MIN_TEST:
        raise InputError(
            f"{recordings[0].source} is too short to split: its {_duration(recordings):.3g} s "
            f"leave {train:.3g} s to train on and {test:.3g} s to test, and at least "
            f"{MIN_TRAIN:g} s and {MIN_TEST:g} s are needed. Use a longer recording, or check its "
            "sampling rate."
        )
    return partition
