"""Scores on real later sessions, for docs/results.md.

    python scripts/benchmarks/later_days.py DATA SUITE MODEL [OVERRIDE ...]
    python scripts/benchmarks/later_days.py DATA repair

A decoder is checked and calibrated on each later session's first minute, and scored from 120 s on.
`repair` scores `lwr` as it is on whole sessions, with the repair and without, unless the repair
changes no feature of any of them.
"""

import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from raw_signal import EEG_OPTIONS, imagined, r_and_r2, row

import flextorch
from flextorch import Recording
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.decoding.stream import as_rows

MINUTE, SCORED_FROM = 60, 120
# 07-20 is broken, and 07-24 and 08-07 end erratically.
SOUND_DAYS = "07-18 07-19 07-21 07-27 08-17 08-20 08-21 08-22 08-23 08-24 08-29"
# Calibrating without targets has helped much if it gains this much R².
HELPED = 0.2

Sessions = list[Recording]


def wrist() -> Sessions:
    return [
        flextorch.read(Path(sys.argv[1], f"wrist_days/2012-{d}.npz")) for d in SOUND_DAYS.split()
    ]


def files(pattern: str) -> Sessions:
    return [flextorch.read(path) for path in sorted(Path(sys.argv[1]).glob(pattern))]


def people() -> list[Sessions]:
    return [files(f"armband/person{number}_*.npz") for number in (1, 2, 3)]


def suite(name: str) -> list[tuple[Sessions, Sessions]]:
    """(training sessions, later sessions) for each subject."""
    count = {"one_day": 1, "many_days": 6, "armband": 1}[name]
    return [(own[:count], own[count:]) for own in (people() if name == "armband" else [wrist()])]


def later_days(name: str, model: str, overrides: Sequence[str]) -> None:
    scores, verdicts, seconds = [], [], []
    for training, later in suite(name):
        started = time.process_time()
        decoder = flextorch.fit(training, model, overrides=overrides)
        row("CPU seconds to train", time.process_time() - started)
        for session in later:
            minute, rest = session.crop(0, MINUTE), replace(session, bad_spans=[(0, SCORED_FROM)])
            unlabelled = flextorch.calibrate(decoder, replace(minute, targets=None))
            started = time.perf_counter()
            labelled = flextorch.calibrate(decoder, minute)
            seconds.append(time.perf_counter() - started)
            scores.append([r_and_r2(own, rest) for own in (decoder, unlabelled, labelled)])
            verdicts.append(decoder.check(minute)["verdict"])
            row(Path(session.source).stem, *np.ravel(scores[-1]).tolist(), verdicts[-1])
    row(name, model, *np.mean(scores, 0).ravel().tolist())
    gains = np.array(scores)[:, 1:, 1] - np.array(scores)[:, :1, 1]
    helped = np.array(verdicts)[gains[:, 0] >= HELPED]
    row("not told to calibrate", f"{np.sum(helped != 'calibrate')} of {len(helped)}")
    row("least gain in R²", *gains.min(0).tolist(), "most seconds to calibrate", max(seconds))


def repair_cases() -> Iterator[tuple[str, Recording, Sessions, list[str]]]:
    """The data set, a training session, the others, and the overrides."""
    for sessions in people():
        yield "armband", sessions[0], sessions[1:], []
        yield "armband, first 232 s", sessions[0].crop(0, 232), sessions[1:], []
    runs = files("finger_emg/*.npz")
    for run in runs:
        yield "finger_emg", run, [other for other in runs if other is not run], []
    for subject in (1, 15):
        for first in (4, 6):
            runs = [imagined(subject, run) for run in (first, first + 4, first + 8)]
            yield "physionet_mi", runs[0], runs[1:], EEG_OPTIONS
    days = wrist()
    for day in days:
        others = [other for other in days if other is not day]
        yield "wrist_days", day, others, []
        yield "wrist_days, first 800 s", day.crop(0, 800), others, []


def repair() -> None:
    for name, training, others, overrides in repair_cases():
        each = [[*overrides, f"features.repair={on}"] for on in (True, False)]
        fitted = [
            build(compose_config(own)["features"], "features").fit([training]) for own in each
        ]
        inputs = [as_rows(own.data, own.signal is None) for own in (training, *others)]
        if all(torch.allclose(fitted[0].run(x), fitted[1].run(x), 1e-4, 1e-4) for x in inputs):
            row(name, Path(training.source).stem, "no feature changes")
            continue
        decoders = (flextorch.fit(training, overrides=own) for own in each)
        r = [float(np.mean([r_and_r2(d, other)[0] for other in others])) for d in decoders]
        row(name, Path(training.source).stem, *r)


if __name__ == "__main__":
    warnings.simplefilter("ignore", flextorch.DataWarning)
    repair() if sys.argv[2] == "repair" else later_days(sys.argv[2], sys.argv[3], sys.argv[4:])
