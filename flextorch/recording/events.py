"""Markers on a recording's time line, and the rules that make cues of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flextorch.errors import InputError

# The label that cues no target, and what joins the targets of a cue that has several.
REST, AND = "rest", "+"
# Seconds. A shorter event is a marker or a trigger's pulse, which says nothing of a cue's length.
SHORTEST_CUE = 0.2
# Seconds by which a person may start or stop after a cue does, at most.
LONGEST_DELAY = 2.5
# Seconds by which times that were rounded, or stamped at a screen's refresh, may disagree.
ROUNDING = 0.06


@dataclass(frozen=True, eq=False)
class Events:
    """Markers: `onsets` in seconds from the first sample, and a label for each.

    Cues need `durations` too, in seconds: one for each, or one for all.
    """

    onsets: np.ndarray
    labels: Sequence[str]
    durations: np.ndarray | float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "onsets", np.asarray(self.onsets, dtype=float).reshape(-1))
        object.__setattr__(self, "labels", tuple(str(label) for label in self.labels))
        durations = np.asarray(self.durations, dtype=float)
        durations = durations.reshape(-1) if durations.ndim else durations.repeat(len(self.onsets))
        object.__setattr__(self, "durations", durations)
        for name in ("labels", "durations"):
            if (count := len(getattr(self, name))) != len(self.onsets):
                raise InputError(f"Events has {len(self.onsets)} onsets but {count} {name}.")

    @property
    def ends(self) -> np.ndarray:
        return self.onsets + self.durations

    def take(self, chosen: np.ndarray) -> "Events":
        """Those of a mask, or of an array of indices."""
        rows = np.arange(len(self.onsets))[chosen]
        labels = [self.labels[i] for i in rows.tolist()]
        return Events(self.onsets[rows], labels, np.asarray(self.durations)[rows])

    def since(self, start: float) -> "Events":
        return self.take(self.onsets >= start - ROUNDING)

    def shifted(self, seconds: float) -> "Events":
        return replace(self, onsets=self.onsets + seconds)

    @classmethod
    def join(cls, parts: Sequence["Events"]) -> "Events":
        onsets = np.concatenate([part.onsets for part in parts])
        labels = [label for part in parts for label in part.labels]
        return cls(onsets, labels, np.concatenate([part.durations for part in parts]))


def targets_of(label: str) -> list[str]:
    """The targets that a label cues: none for `rest`, and two for `thumb+index`."""
    parts = (part.strip() for part in label.split(AND))
    return list(dict.fromkeys(part for part in parts if part and part.casefold() != REST))


def as_cues(events: Events, seconds: float, sfreq: float, source: object) -> Events:
    """The trials among the events of a recording of `seconds`: in order, and without `rest`.

    Events that begin and end together become one cue of all their targets.

    Raises:
        InputError: One has no onset or no duration, begins after the end, or overlaps the next.
    """
    cues = events.take(np.array([bool(targets_of(label)) for label in events.labels], bool))
    cues = cues.take(np.argsort(cues.onsets, kind="stable"))
    if len(cues.onsets):
        _check_onsets(cues, seconds, sfreq, source)
        _check_durations(cues, source)
    onsets, durations = cues.onsets.tolist(), np.asarray(cues.durations).tolist()
    firsts: list[int] = []
    labels: list[str] = []
    for i, label in enumerate(cues.labels):
        last = firsts[-1] if firsts else None
        if last is None or onsets[i] >= onsets[last] + durations[last] - ROUNDING:
            firsts.append(i)
            labels.append(label)
        elif max(onsets[i] - onsets[last], abs(durations[i] - durations[last])) <= ROUNDING:
            labels[-1] += AND + label
        else:
            raise InputError(
                f"{source}: two cues overlap. {labels[-1]!r} lasts from {onsets[last]:g} to "
                f"{onsets[last] + durations[last]:g} s, and {label!r} begins at {onsets[i]:g} s. "
                "Check the durations, or pick the cues with cue_labels. For two targets at once, "
                "give one cue a label such as thumb+index."
            )
    together = [AND.join(targets_of(label)) for label in labels]
    return replace(cues.take(np.array(firsts, int)), labels=together)


def _check_onsets(cues: Events, seconds: float, sfreq: float, source: object) -> None:
    if not np.isfinite(cues.onsets).all():
        label = cues.labels[int(np.isfinite(cues.onsets).argmin())]
        raise InputError(f"{source}: a cue {label!r} has no onset. Give it one, or delete it.")
    if not (late := int((cues.onsets >= seconds).sum())):
        return
    last, rates = cues.onsets[-1], {"milliseconds": 1000.0, "samples": sfreq}
    # In another unit nearly every cue is late, and in the right one they fill the recording.
    fitting = [unit for unit, rate in rates.items() if seconds / 10 < last / rate <= seconds]
    advice = "Check that they belong to this recording. If it was cut short, delete those cues."
    if fitting and 2 * late > len(cues.onsets):
        advice = f"They seem to be in {' or in '.join(fitting)}: give them in seconds."
    raise InputError(
        f"{source}: {late} of the {len(cues.onsets)} cues lie past the recording's end. It lasts "
        f"{seconds:.1f} s, and the last onset is {last:.10g}. {advice}"
    )


def _check_durations(cues: Events, source: object) -> None:
    durations = np.asarray(cues.durations)
    if (durations < 0).any():
        first = int((durations < 0).argmax())
        raise InputError(
            f"{source}: the cue at {cues.onsets[first]:g} s has a negative duration, "
            f"{durations[first]:g}. Correct it."
        )
    if (lacking := ~(durations >= SHORTEST_CUE)).any():
        first = int(lacking.argmax())
        raise InputError(
            f"{source}: {lacking.sum()} of the {len(durations)} cues have no duration, or one "
            f"under {SHORTEST_CUE:g} s. The first is {cues.labels[first]!r} at "
            f"{cues.onsets[first]:g} s. Give their seconds as cue_duration=2, or leave out the "
            "events that are no cues with cue_labels "
            "(data.cue_duration and data.cue_labels when training)."
        )
    pauses = np.diff(np.unique(cues.onsets))
    if len(pauses) > 1 and durations.min() > 5 * pauses.max():
        raise InputError(
            f"{source}: the cues overlap, since each has a duration of {durations.min():g} or "
            f"more, and the next begins within {pauses.max():.3g} s. If the durations are in "
            "milliseconds or in samples, give them in seconds."
        )
