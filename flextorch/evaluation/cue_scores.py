"""Scores that need no glove: whether the output followed each cue, and rested between them."""

import math
from dataclasses import dataclass

import numpy as np

from flextorch.evaluation.cue_targets import RAMP, Delay, patterns
from flextorch.evaluation.task import Cell, Movement, Predictions, Scores, Table, Task, mean_defined
from flextorch.evaluation.trials import binomial_chance_level, wilson_interval
from flextorch.evaluation.uncertainty import gain_by_shuffling
from flextorch.recording import Events
from flextorch.recording.events import AND

# The key of these scores among a decoder's others.
CUES = "cues"


@dataclass(frozen=True, eq=False)
class CuedTrials:
    """The cues whose onset is known in the predictions, and more than half of their movement.

    Attributes:
        classes: (classes, outputs), the patterns of targets that a trial may be taken for.
        cued: (trials,), each one's class.
        rows: (trials, 3), the frames at each one's onset, and at its movement's start and stop.
    """

    cues: Events
    classes: np.ndarray
    cued: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, predictions: Predictions, delay: Delay) -> "CuedTrials":
        cues, time, known = predictions.cues, predictions.time, _known(predictions)
        assert cues is not None
        starts, stops = delay.windows(cues)
        rows = np.searchsorted(time, np.stack([cues.onsets, starts, stops], 1))
        # A trial ends where its piece does.
        ends = np.r_[np.flatnonzero(np.diff(time) > 1.5 / predictions.rate) + 1, len(time)]
        first = rows[:, 0].clip(max=len(time) - 1)
        rows = np.minimum(rows, ends[np.searchsorted(ends, first, "right"), None])
        counted = np.diff(np.r_[0, known.cumsum()][rows[:, 1:]])[:, 0]
        scored = known[first] & (2 * counted > (stops - starts) * predictions.rate)
        named = patterns(cues, predictions.names)
        taken = scored & np.isfinite(named).all(1)
        # An output that no trial cues may still be the one that moves most.
        others = np.eye(named.shape[1])[~named[taken].any(0)]
        classes = sorted({*map(tuple, named[taken]), *map(tuple, others)}, reverse=True)
        classes.sort(key=sum)
        cued = np.array([classes.index(tuple(row)) for row in named[taken]], int)
        return cls(cues.take(taken), np.array(classes), cued, rows[taken])

    def class_names(self, names: list[str]) -> list[str]:
        return [AND.join(np.array(names)[row > 0]) for row in self.classes]


def cue_scores(predictions: Predictions, movement: Movement, delay: Delay) -> Scores:
    """Each trial is taken for the class whose pattern is nearest in angle to its mean outputs.

    Where each cue names one finger, that is the finger that moved most.
    """
    trials, time, known = CuedTrials.of(predictions, delay), predictions.time, _known(predictions)
    assert predictions.cues is not None
    size, count = len(trials.classes), len(trials.cued)
    confusion, delays = np.zeros((size, size), int), []
    each = zip(trials.cues.onsets, trials.rows, trials.cued, strict=True)
    for onset, (first, moves, last), cued in each:
        mean = movement.strength[moves:last][known[moves:last]].mean(0)
        confusion[cued, (trials.classes @ mean / np.sqrt(trials.classes.sum(1))).argmax()] += 1
        on = movement.moving[first:last] @ trials.classes[cued] > 0
        rises = np.flatnonzero(on[1:] & ~on[:-1]) + 1
        # An output that is still on from the trial before has no onset, unless it pauses.
        delays += [time[first + rises[0]] - onset] if len(rises) else []

    resting = known.copy()
    for start, stop in zip(*delay.windows(predictions.cues), strict=True):
        resting[slice(*np.searchsorted(time, [start - RAMP / 2, stop + RAMP / 2]))] = False
    # With one class, every trial would be right.
    decided = count > 0 and size > 1
    accuracy = float(confusion.trace() / count) if decided else math.nan
    majority = float(confusion.sum(1).max() / count) if decided else math.nan
    minutes = known.sum() / predictions.rate / 60
    bits = bits_a_trial(accuracy, int(confusion.any(1).sum())) if decided else math.nan
    return {
        "trials": count,
        "accuracy": accuracy,
        "accuracy_interval": wilson_interval(accuracy, count) if decided else [math.nan] * 2,
        "accuracy_chance": binomial_chance_level(majority, count) if decided else math.nan,
        "majority_share": majority,
        "classes": trials.class_names(predictions.names),
        "confusion": confusion.tolist(),
        "movement_at_rest": mean_defined(movement.moving[resting].any(1)),
        "onset_delay": float(np.median(delays)) if delays else math.nan,
        "onsets": len(delays),
        "bits_per_minute": float(bits * count / minutes) if decided else math.nan,
        "delay": list(delay),
    }


def chance_of_headline(task: Task, predictions: Predictions, scores: Scores, delay: Delay) -> float:
    """The higher of its chance level by shifts, and the 95th percentile with the trials shuffled.

    A decoder that knows when something moves, but not what, beats the first and not the second.
    """
    by_shifts, trials = scores[f"{task.headline}_chance"], CuedTrials.of(predictions, delay)
    if math.isnan(by_shifts) or len(set(trials.cued)) < 2:
        return float(by_shifts)
    if (factors := task.factors(predictions, scores)) is None:
        return float(by_shifts)
    starts = (trials.rows[:, 1] - round(RAMP / 2 * predictions.rate)).clip(0)
    # Each trial moves with the rest after it. One that was cut short keeps its place.
    room = np.diff(np.r_[starts, len(predictions.time)])
    length = int(room[2 * room >= np.median(room)][:-1].min(initial=room.max()))
    segments = starts[room >= length, None] + np.arange(length)
    return float(max(by_shifts, scores[task.headline] + gain_by_shuffling(*factors, segments)))


def bits_a_trial(accuracy: float, classes: int) -> float:
    """log₂ N + P log₂ P + (1 − P) log₂((1 − P) / (N − 1)), and 0 at or below chance.

    Wolpaw, Ramoser, McFarland and Pfurtscheller 1998, IEEE Trans Rehabil Eng 6:326.
    """
    if accuracy <= 1 / classes:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (classes - 1)) if accuracy < 1 else 0.0
    return math.log2(classes) + accuracy * math.log2(accuracy) + wrong


def at_chance(scores: Scores) -> bool:
    return bool(scores["accuracy"] <= scores["accuracy_chance"])


def cue_tables(scores: Scores, title: str) -> list[Table]:
    rows: list[list[Cell]] = [
        ["trials", scores["trials"]],
        ["trial accuracy", scores["accuracy"]],
        ["bits a minute", scores["bits_per_minute"]],
        ["movement at rest (share of the time)", scores["movement_at_rest"]],
        [f"delay to onset (s, median of {scores['onsets']})", scores["onset_delay"]],
    ]
    notes = ["A trial runs from {:g} s after its cue's onset to {:g} s after its offset."]
    notes[0] = notes[0].format(*scores["delay"])
    if math.isfinite(scores["accuracy"]):
        notes.append(
            "Accuracy: 95% interval {:.3f} to {:.3f}.".format(*scores["accuracy_interval"])
            + f" Guessing scores {scores['majority_share']:.3f}, and by luck up to "
            + f"{scores['accuracy_chance']:.3f}"
            + (", so this is no better than chance." if at_chance(scores) else ".")
        )
    counts = zip(scores["classes"], scores["confusion"], strict=True)
    return [
        Table(f"{title}, by trial", ["", "score"], rows, "\n".join(notes)),
        Table(
            f"{title}, trials by cue (rows) and by what moved most",
            ["", *scores["classes"]],
            [[name, *own] for name, own in counts],
        ),
    ]


def _known(predictions: Predictions) -> np.ndarray:
    """(frames,): outside the bad spans."""
    known = np.isfinite(predictions.target) & np.isfinite(predictions.prediction)
    return np.asarray(known.any(1))
