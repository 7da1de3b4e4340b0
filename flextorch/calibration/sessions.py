"""Scoring one decoder on several sessions, as it is and calibrated on each one's start."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flextorch.calibration.calibrate import calibrate
from flextorch.calibration.check import MIN_SECONDS
from flextorch.decoding.decoder import Decoder
from flextorch.decoding.trial_decoder import TrialDecoder
from flextorch.errors import InputError, warn
from flextorch.evaluation.task import Scores
from flextorch.recording import Recording

AS_IT_IS, WITHOUT_TARGETS, WITH_TARGETS = "as_it_is", "without_targets", "with_targets"
# A session's verdict is that on its first seconds: this many, or more while they hold few values.
CHECKED_SECONDS, CHECKED_VALUES = 600.0, 4e7


@dataclass(frozen=True)
class SessionScores:
    """One row of `flextorch evaluate`.

    Attributes:
        verdict: That of `check`, or None where it cannot judge.
        scores: By condition: `AS_IT_IS`, and if calibrated `WITHOUT_TARGETS` and `WITH_TARGETS`.
    """

    file: str
    verdict: str | None
    scores: dict[str, Scores]


def score_session(decoder: Decoder, recording: Recording, seconds: float | None) -> SessionScores:
    """With `seconds`, that much is set aside to check and calibrate on, and the rest is scored."""
    if seconds is None:
        checkable = not isinstance(decoder, TrialDecoder) and recording.duration >= MIN_SECONDS
        checked = max(CHECKED_SECONDS, recording.duration * CHECKED_VALUES / recording.data.size)
        verdict = decoder.check(_start(recording, checked))["verdict"] if checkable else None
        return SessionScores(recording.source, verdict, {AS_IT_IS: decoder.evaluate(recording)})
    if recording.duration <= seconds + 1:
        raise InputError(
            f"{recording.source} lasts {recording.duration:.3g} s, so --calibrate {seconds:g} "
            "leaves nothing to score. Give fewer seconds."
        )
    start = _start(recording, seconds)
    rest = replace(recording, bad_spans=[(0, seconds), *recording.bad_spans])
    scores, verdict = {AS_IT_IS: decoder.evaluate(rest)}, None
    given = {WITHOUT_TARGETS: replace(start, targets=None, cues=None), WITH_TARGETS: start}
    with _survived("It is not checked."):
        verdict = decoder.check(start)["verdict"]
    for condition, own in given.items():
        with _survived(f"It has no score {condition.replace('_', ' ')}."):
            scores[condition] = calibrate(decoder, own).evaluate(rest)
    return SessionScores(recording.source, verdict, scores)


def _start(recording: Recording, seconds: float) -> Recording:
    """In memory, even if the recording is read in pieces."""
    start = recording.crop(0, seconds)
    arrays = {name: getattr(start, name) for name in ("signal", "features", "targets")}
    read: dict[str, Any] = {name: np.asarray(a) for name, a in arrays.items() if a is not None}
    return replace(start, **read)


@contextmanager
def _survived(consequence: str) -> Iterator[None]:
    """One broken session should not cost the rows of the others."""
    try:
        yield
    except InputError as error:
        warn(f"{error} {consequence}")
