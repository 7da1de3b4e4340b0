"""Cutting a recording into trials at its events, and band-passing them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from flextorch.cleaning.filters import RecursiveFilter
from flextorch.errors import InputError, warn
from flextorch.recording import Recording, name_key, rows_within
from flextorch.stage import TILE, Stage

# The class of a trial whose label is withheld.
UNKNOWN = -1
# The cues of such trials: a question mark, and the code that GDF has for it.
UNLABELLED_CUES = ("?", "783")
# GDF's codes for the cue of a class.
GDF_CUES = {str(code) for code in range(769, 781)}
# A shorter window gives no useful covariance, and was probably not given in seconds.
MIN_SAMPLES = 8
# Of the Butterworth band-pass. A higher order has steeper edges, but rings for longer, and the
# filter starts anew in each trial.
FILTER_ORDER = 4

Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Trials:
    """Every array has a row for each trial.

    Attributes:
        signal: (trials, samples, channels), as recorded.
        labels: Indices into `classes`, or `UNKNOWN`.
        time: Of the events, in seconds, with the recordings end to end.
        run: Which recording each is from.
    """

    signal: np.ndarray
    labels: np.ndarray
    time: np.ndarray
    run: np.ndarray
    classes: list[str]

    def take(self, rows: np.ndarray) -> "Trials":
        arrays = self.signal[rows], self.labels[rows], self.time[rows], self.run[rows]
        return Trials(*arrays, self.classes)


def cut(
    recordings: Sequence[Recording], classes: list[str], window: Interval, sfreq: float
) -> Trials:
    """A trial for each event of these classes. The recordings share their channels and `sfreq`."""
    source = recordings[0].source
    length = round((window[1] - window[0]) * sfreq)
    if length < MIN_SAMPLES:
        raise InputError(
            f"trials.window={list(window)} holds fewer than {MIN_SAMPLES} samples at {sfreq:g} Hz. "
            "Give [start, stop] in seconds from the event."
        )
    found, outside, bad, offset = [], 0, 0, 0.0
    for run, recording in enumerate(recordings):
        edges = [0, *(round(time * sfreq) for time in recording.breaks), len(recording.data)]
        spans = [rows_within(*span, recording.sfreq) for span in recording.bad_spans]
        for onset, label in _trial_events(recording, classes):
            start = round((onset + window[0]) * recording.sfreq)
            stop = start + length
            if start < 0 or stop > edges[-1] or any(start < edge < stop for edge in edges):
                outside += 1
            elif any(span.start < stop and start < span.stop for span in spans):
                bad += 1
            else:
                found.append((recording.data[start:stop], label, offset + onset, run))
        offset += recording.duration
    if bad and not found:
        raise InputError(f"Every whole trial of {source} touches a span that is marked as bad.")
    if bad:
        warn(f"{source}: {bad} trial(s) touch a bad span, and are left out.")
    if outside and not found:
        raise InputError(f"No trial of {source} holds all of trials.window={list(window)}.")
    if not found:
        raise InputError(
            f"{source} has no event of the classes {', '.join(classes)}. {_inventory(recordings)}"
        )
    if outside:
        warn(f"{source}: {outside} trial(s) reach past the recorded signal, and are left out.")
    signal, labels, time, runs = map(np.array, zip(*found, strict=True))
    return Trials(signal, labels, time, runs, classes)


def choose_classes(recordings: Sequence[Recording], events: Sequence[str] | None) -> list[str]:
    """The events that were asked for, or else those that look like the cues of classes."""
    source, present = recordings[0].source, sorted(_counts(recordings), key=_natural_sort_key)
    if events is None:
        classes = [label for label in present if label not in UNLABELLED_CUES]
        classes = [label for label in classes if not label.lower().startswith("bad")]
        if len(cues := [label for label in classes if label in GDF_CUES]) > 1:
            classes = cues
        elif {label.partition("/")[0] for label in classes} == {"T0", "T1", "T2"}:
            # In PhysioNet's motor imagery, T0 is the rest between two trials.
            classes = [label for label in classes if not label.startswith("T0")]
    else:
        classes = list(events)
        matched = {class_of(label, classes) for label in present}
        if missing := [name for i, name in enumerate(classes) if i not in matched]:
            raise InputError(
                f"trials.events: no event of {source} belongs to {', '.join(missing)} alone. "
                f"{_inventory(recordings)}"
            )
    if len(classes) < 2:
        raise InputError(
            f"A trial classifier needs events of two classes or more in {source}, named as in "
            f"trials.events=[left,right]. {_inventory(recordings)}"
        )
    return classes


def class_of(label: str, classes: Sequence[str]) -> int | None:
    """The index of an event's class: `UNKNOWN` if withheld or ambiguous, and None for no trial.

    A name such as T1/left_fist is matched by either of its parts.
    """
    if label in classes:
        return classes.index(label)
    key, parts = name_key(label), _parts(label)
    hits = [i for i, name in enumerate(classes) if key in _parts(name) or name_key(name) in parts]
    if len(hits) == 1:
        return hits[0]
    return UNKNOWN if hits or label in UNLABELLED_CUES else None


@torch.no_grad()
def each_trial(stage: Stage, x: Tensor) -> Tensor:
    """A stage's output for (trials, samples, channels). No state passes between trials."""
    return torch.cat([stage(tile)[0] for tile in x.split(max(1, TILE // x[0].numel()))])


def band_pass(band: Interval, sfreq: float, option: str) -> RecursiveFilter:
    """A causal Butterworth filter."""
    from scipy.signal import butter

    if not 0 < band[0] < band[1] < sfreq / 2:
        raise InputError(
            f"{option}: {list(band)} is no band at a rate of {sfreq:g} Hz. Give [low, high] "
            f"between 0 and {sfreq / 2:g} Hz."
        )
    return RecursiveFilter(butter(FILTER_ORDER, band, "bandpass", fs=sfreq, output="sos"))


def _trial_events(recording: Recording, classes: Sequence[str]) -> list[tuple[float, int]]:
    if (events := recording.events) is None:
        return []
    index = {label: class_of(label, classes) for label in set(events.labels)}
    pairs = zip(events.onsets.tolist(), map(index.get, events.labels), strict=True)
    return sorted({(onset, label) for onset, label in pairs if label is not None})


def _parts(name: str) -> set[str]:
    return {name_key(part) for part in (name, *name.split("/"))}


def _natural_sort_key(label: str) -> str:
    """Sorts 2 before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), label)


def _counts(recordings: Sequence[Recording]) -> Counter[str]:
    return Counter(label for item in recordings if item.events for label in item.events.labels)


def _inventory(recordings: Sequence[Recording]) -> str:
    counts = [f"{label} ({count})" for label, count in _counts(recordings).most_common(20)]
    if not counts:
        return "It has no events: give a file with annotations or a trigger channel."
    return f"Its events are {', '.join(counts)}."
