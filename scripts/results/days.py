"""Measuring a decoder on later sessions, calibrated on sound minutes and on misleading ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from measurements import MINUTE, SCORED_FROM, r_and_r2, session

import flextorch
from flextorch import Decoder, InputError, Recording

# A cursor rests in this share of its frames: those nearest to its median.
RESTING = 0.3
# A fresh network takes long, so it is fitted on one session in this many.
EVERY = {"deep_lwr": 3}


def later_days(training: Sequence[str], later: Sequence[str], model: str) -> list[dict[str, Any]]:
    decoder = flextorch.fit(list(map(session, training)), model)
    return [_day(decoder, session(name), number) for number, name in enumerate(later)]


def _day(decoder: Decoder, recording: Recording, number: int) -> dict[str, Any]:
    """`scores` are r and R² as it is, calibrated without targets, and with them."""
    rest = replace(recording, bad_spans=[(0, min(SCORED_FROM, recording.duration / 2))])
    minute, model = recording.crop(0, MINUTE), decoder.about["model"]
    calibrated = (flextorch.calibrate(decoder, own) for own in _both_ways(minute))
    found: dict[str, Any] = {"scores": [r_and_r2(own, rest) for own in (decoder, *calibrated)]}
    found |= {"verdict": decoder.check(minute)["verdict"], "misled": []}
    if number % EVERY.get(model, 1) == 0:
        found["fresh"] = r_and_r2(flextorch.fit(minute, model), rest)[1]
    for given in (own for part in _misleading(recording, number) for own in _both_ways(part)):
        try:
            found["misled"].append(r_and_r2(flextorch.calibrate(decoder, given), rest)[1])
        except InputError:
            found["misled"].append(None)
    return found


def _both_ways(recording: Recording) -> tuple[Recording, Recording]:
    return replace(recording, targets=None), recording


def _misleading(recording: Recording, number: int) -> list[Recording]:
    """10 s, 20 s, and up to a minute of rest and of one movement, which the `number` picks."""
    y = np.nan_to_num(recording.targets)
    if recording.signal is None:
        y = y - np.median(y, 0)
        distance, axis = np.linalg.norm(y, axis=1), number % 2
        rests = distance < np.quantile(distance, RESTING)
        moves = (-1) ** (number // 2) * y[:, axis] > np.abs(y[:, 1 - axis])
    else:
        rests = ~y.any(1)
        gestures = np.unique(y[~rests], axis=0)
        moves = (y == gestures[number % len(gestures)]).all(1)
    spliced = [_spliced(recording, own) for own in (rests, moves) if own.any()]
    return [recording.crop(0, 10), recording.crop(0, 20), *spliced]


def _spliced(recording: Recording, wanted: np.ndarray) -> Recording:
    """The first minute of the rows whose targets are `wanted`."""
    own = np.arange(len(recording.data)) * recording.target_sfreq / recording.sfreq
    own = own.astype(int).clip(max=len(wanted) - 1)
    rows = np.flatnonzero(wanted[own])[: round(MINUTE * recording.sfreq)]
    data = {"features" if recording.signal is None else "signal": recording.data[rows]}
    targets = {"targets": recording.targets[own[rows]], "target_sfreq": recording.sfreq}
    return replace(recording, events=None, bad_spans=(), **data, **targets)
