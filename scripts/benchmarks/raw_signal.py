"""Scores on raw signal, and on a second day, for docs/results.md.

    python scripts/benchmarks/raw_signal.py DATA PLANT [PART...]

PLANT is the script that goes with DATA, and plants finger activity in its ECoG background.
"""

import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import flextorch
from flextorch import Decoder, Recording

VARIANTS = (
    "",
    "--glove s3 --seed 1",
    "--seed 2 --band 70 150",
    "--seed 3 --footprint 1",
    "--strength 0",
)
CHANGES = ("gain", "drift", "mains", "dead", "loose")
TRAINING_SECONDS, TEST_START = 298, 300
# A cue's target is 1 between these seconds after it.
IMAGINED = 0.5, 4.6
EEG_OPTIONS = ["features.bands=[[8,13],[13,30]]", "features.window=0.4", "features.hop=0.1"]


def planted(options: str) -> Recording:
    with TemporaryDirectory() as folder:
        path = Path(folder, "planted.npz")
        subprocess.run([sys.executable, sys.argv[2], path, *options.split()], check=True)
        return flextorch.read(path)


def row(*cells: object) -> None:
    print("|", " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells), "|")
    sys.stdout.flush()


def r_and_r2(decoder: Decoder, recording: Recording) -> tuple[float, float]:
    scores = decoder.evaluate(recording)
    return scores["mean_r"], scores["mean_r2"]


def filters() -> None:
    for variant in VARIANTS:
        whole = planted(variant)
        train, test = whole.crop(0, TRAINING_SECONDS), replace(whole, bad_spans=[(0, TEST_START)])
        each = [[f"features.spatial={name}"] for name in ("none", "auto")]
        decoders = (flextorch.fit(train, overrides=overrides) for overrides in each)
        row(variant, *(decoder.evaluate(test)["mean_r"] for decoder in decoders))


def eeg() -> None:
    for subject in (1, 15):
        for first in (4, 6):
            *train, test = (imagined(subject, run) for run in (first, first + 4, first + 8))
            each = [[*EEG_OPTIONS, f"features.spatial={name}"] for name in ("none", "auto")]
            decoders = (flextorch.fit(train, overrides=overrides) for overrides in each)
            row(subject, first, *(decoder.evaluate(test)["mean_r"] for decoder in decoders))


def imagined(subject: int, run: int) -> Recording:
    recording = flextorch.read(next(Path(sys.argv[1]).rglob(f"S{subject:03}R{run:02}.edf")))
    seconds = np.arange(len(recording.data)) / recording.sfreq
    targets = np.zeros((len(seconds), 2))
    for onset, label in zip(recording.events.onsets, recording.events.labels, strict=True):
        if label in ("T1", "T2"):
            during = (seconds >= onset + IMAGINED[0]) & (seconds < onset + IMAGINED[1])
            targets[during, int(label == "T2")] = 1
    return replace(
        recording, targets=targets, target_sfreq=recording.sfreq, target_names=["T1", "T2"]
    )


def second_day() -> None:
    train, later = planted(f"--stop {TRAINING_SECONDS}"), f"--start {TEST_START}"
    same = planted(later)
    days = {"none": same} | {name: planted(f"{later} --change {name}") for name in CHANGES}
    dead = ~days["dead"].signal.any(0)
    days["railed"] = replace(same, signal=np.where(dead, 32767, same.signal))
    offsets = np.random.default_rng(0).uniform(-1000, 1000, same.n_channels)
    days["offsets"] = replace(same, signal=same.signal + offsets)
    seconds = np.arange(len(same.signal))[:, None, None] / same.sfreq
    sizes, phases = np.random.default_rng(0).lognormal(0, 0.5, (2, 3, same.n_channels))
    for mains in (59.8, 50.2):
        waves = np.sin(2 * np.pi * mains * seconds * [[1], [2], [3]] + phases)
        hum = (waves * sizes * [[40], [12], [8]]).sum(1)
        days[f"mains at {mains} Hz"] = replace(same, signal=same.signal + hum)
    moved = planted(f"{later} --shift 0.5")
    minute, rest = moved.crop(0, 60), moved.crop(60, moved.duration)
    for model in ("lwr", "deep_lwr"):
        decoder = flextorch.fit(train, model)
        for name, day in days.items():
            named = [f"{d['channel']} {d['cause']}" for d in decoder.check(day)["differences"]]
            row(model, name, *r_and_r2(decoder, day), ", ".join(named))
        plain = flextorch.fit(train, model, overrides=["features.repair=false"])
        for name, day in days.items():
            row(model, f"{name}, without repair", *r_and_r2(plain, day))
        started = time.perf_counter()
        calibrated = flextorch.calibrate(decoder, minute)
        row(model, "seconds to calibrate", time.perf_counter() - started)
        rivals = {"old": decoder, "the minute alone": flextorch.fit(minute, model)}
        for name, own in (rivals | {"calibrated": calibrated}).items():
            row(model, f"shifted: {name}", *r_and_r2(own, rest))


if __name__ == "__main__":
    warnings.simplefilter("ignore", flextorch.DataWarning)
    parts = {part.__name__: part for part in (filters, eeg, second_day)}
    for name in sys.argv[3:] or parts:
        parts[name]()
