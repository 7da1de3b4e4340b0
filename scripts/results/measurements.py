"""The measurements. Each takes and gives JSON values, and runs in a process of its own."""

import subprocess
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lab
import numpy as np
import torch
from filelock import FileLock
from scipy.signal import lfilter

import flextorch
from flextorch import Decoder, Events, Recording
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.configuration.overrides import override
from flextorch.decoding.stream import as_rows
from flextorch.runs import experiment

# In seconds: a session is calibrated on its first minute, and scored from the second figure on.
MINUTE, SCORED_FROM = 60, 120
# In seconds of the planted recording.
TRAINING_END, TEST_START = 298, 300
# In seconds of `finger_features`.
CUES_END, GLOVE_START = 198, 202
# A cue's target is 1 between these seconds after it.
IMAGINED = 0.5, 4.6
EEG_OPTIONS = "features.bands=[[8,13],[13,30]]", "features.window=0.4", "features.hop=0.1"
PLANTED = "planted"


def planted(options: str) -> Path:
    path = lab.output() / f"planted{options.replace(' ', '')}.npz"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            script = Path(__file__).with_name("planted.py")
            command = [sys.executable, script, path, *options.split()]
            subprocess.run(command, check=True)
    return path


def located(name: str) -> Path:
    """A file in DATA by a pattern, or "planted" and the options of planted.py."""
    if name.startswith(PLANTED):
        return planted(name.removeprefix(PLANTED))
    (path,) = lab.data().glob(name)
    return path


def session(name: str) -> Recording:
    """A run of EEG gets a target for each of its two cues."""
    recording = flextorch.read(located(name))
    if recording.targets is not None:
        return recording
    seconds = np.arange(len(recording.data)) / recording.sfreq
    targets = np.zeros((len(seconds), 2))
    for onset, label in zip(recording.events.onsets, recording.events.labels, strict=True):
        if label in ("T1", "T2"):
            during = (seconds >= onset + IMAGINED[0]) & (seconds < onset + IMAGINED[1])
            targets[during, int(label == "T2")] = 1
    return replace(
        recording, targets=targets, target_sfreq=recording.sfreq, target_names=["T1", "T2"]
    )


def _tested(recordings: Sequence[Recording], config: dict[str, Any]) -> dict[str, Any]:
    return experiment.train(recordings, config, experiment.runner_for(config, None)).test


def r_and_r2(decoder: Decoder, recording: Recording) -> list[float]:
    scores = decoder.evaluate(recording)
    return [scores["mean_r"], scores["mean_r2"]]


def scores(file: str | None, overrides: str) -> dict[str, Any]:
    """The test scores of a run of `flextorch train`."""
    data = ["data=file", override("data.path", str(located(file)))] if file else []
    config = compose_config([*data, *overrides.split()])
    return _tested(build(config["data"], "data"), config)


def imagery(subject: int, first_run: int, overrides: str, shuffles: int = 0) -> dict[str, Any]:
    """The test scores; or the mean accuracy of this many shuffles of each run's labels."""
    task = f"data.subject={subject}", f"data.runs=[{first_run},{first_run + 4},{first_run + 8}]"
    root = override("data.root", str(lab.data() / "physionet_mi"))
    config = compose_config([overrides, "data=physionet_mi", root, *task])
    runs, generator = build(config["data"], "data"), np.random.default_rng([subject, first_run])
    if not shuffles:
        return _tested(runs, config)

    def shuffled(run: Recording) -> Recording:
        labels = np.array(run.events.labels)
        cued = ~np.char.startswith(labels, "T0")
        labels[cued] = generator.permutation(labels[cued])
        return replace(run, events=Events(run.events.onsets, labels.tolist()))

    each = [_tested(list(map(shuffled, runs)), config)["accuracy"] for _ in range(shuffles)]
    return {"accuracy": float(np.mean(each))}


def from_cues(file: str, overrides: str, shuffled: bool = False) -> dict[str, Any]:
    """Trained on the cues of the first part alone, and scored against the glove of the rest."""
    path = located(file)
    recording = flextorch.read(path, cues=path.with_name(f"{path.stem}_cues.tsv"))
    if shuffled:
        labels = np.random.default_rng(0).permutation(recording.cues.labels).tolist()
        recording = replace(recording, cues=replace(recording.cues, labels=labels))
    training = replace(recording.crop(0, CUES_END), targets=None, target_names=[])
    decoder = flextorch.fit(training, overrides=overrides.split())
    return decoder.evaluate(replace(recording, bad_spans=[(0, GLOVE_START), *recording.bad_spans]))


def lasting_errors(file: str, correlation: float, size: float = 1.5) -> float:
    """The paper's SNDS on a real glove plus simulated errors: its MSE over theirs.

    The errors have this `correlation` from frame to frame, and `size` in the glove's deviations.
    """
    real = session(file)
    white = np.random.default_rng(0).standard_normal(real.targets.shape)
    errors = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white, axis=0)
    features = real.targets + size * real.targets.std(0) * errors
    seen = Recording(features=features, targets=real.targets, sfreq=real.sfreq)
    return _tested([seen], compose_config(["experiment=wang2011"]))["movement_periods"]["ratio"]


def across(training: Sequence[str], others: Sequence[str], overrides: Sequence[str]) -> float:
    """The mean r of `lwr` on the other sessions."""
    decoder = flextorch.fit(list(map(session, training)), overrides=overrides)
    return float(np.mean([r_and_r2(decoder, session(name))[0] for name in others]))


def from_earlier_run(earlier: str, later: Sequence[str], model: str) -> list[list[float]]:
    """r and R² of training on each later session's first minute: from nothing, and `init_from`."""
    found = []
    with TemporaryDirectory() as folder:
        flextorch.fit(session(earlier), model).save(folder)
        for recording in map(session, later):
            minute = recording.crop(0, MINUTE)
            rest = replace(recording, bad_spans=[(0, SCORED_FROM)])
            fits = (flextorch.fit(minute, model, init_from=start) for start in (None, folder))
            found.append([r_and_r2(decoder, rest) for decoder in fits])
    return np.mean(found, 0).tolist()


def second_half(name: str) -> str:
    """The verdict on a session's second half, of `linear` trained on its first."""
    whole = session(name)
    decoder = flextorch.fit(whole.crop(0, whole.duration / 2), "linear")
    return decoder.check(whole.crop(whole.duration / 2, whole.duration))["verdict"]


def repair_gain(
    name: str, seconds: float | None, others: Sequence[str], overrides: Sequence[str]
) -> float | None:
    """What the repair adds to the mean r on the others; None if it changes no feature of any."""
    training, later = session(name), list(map(session, others))
    training = training.crop(0, seconds) if seconds else training
    each = [[*overrides, f"features.repair={on}"] for on in (True, False)]
    on, off = (build(compose_config(own)["features"], "features").fit([training]) for own in each)
    inputs = (as_rows(own.data, own.signal is None) for own in (training, *later))
    if all(torch.allclose(on.run(x), off.run(x), 1e-4, 1e-4) for x in inputs):
        return None
    decoders = (flextorch.fit(training, overrides=own) for own in each)
    repaired, plain = (np.mean([r_and_r2(d, own)[0] for own in later]) for d in decoders)
    return float(repaired - plain)


def _faulty_days() -> dict[str, Recording]:
    later = f"{PLANTED} --start {TEST_START}"
    same = session(later)
    days = {"none": same}
    for change in ("gain", "drift", "mains", "dead", "loose"):
        days[change] = session(f"{later} --change {change}")
    days["railed"] = replace(same, signal=np.where(days["dead"].signal.any(0), same.signal, 32767))
    offsets = np.random.default_rng(0).uniform(-1000, 1000, same.n_channels)
    days["offsets"] = replace(same, signal=same.signal + offsets)
    seconds = np.arange(len(same.signal))[:, None, None] / same.sfreq
    sizes, phases = np.random.default_rng(0).lognormal(0, 0.5, (2, 3, same.n_channels))
    for mains in (59.8, 50.2):
        waves = np.sin(2 * np.pi * mains * seconds * [[1], [2], [3]] + phases)
        hum = (waves * sizes * [[40], [12], [8]]).sum(1)
        days[f"mains {mains}"] = replace(same, signal=same.signal + hum)
    days["outage"] = replace(same, signal=same.signal * (seconds[:, 0] // 1 != 60))
    return days


def faults(model: str, repair: bool) -> dict[str, Any]:
    """r and R² under each simulated fault. With the repair, also the verdicts and a moved grid."""
    training = session(f"{PLANTED} --stop {TRAINING_END}")
    decoder = flextorch.fit(training, model, overrides=[f"features.repair={repair}"])
    days = _faulty_days()
    found: dict[str, Any] = {name: r_and_r2(decoder, day) for name, day in days.items()}
    if repair:
        minutes = {name: day.crop(30, 30 + MINUTE) for name, day in days.items()}
        found["verdicts"] = {name: decoder.check(own)["verdict"] for name, own in minutes.items()}
        moved = session(f"{PLANTED} --start {TEST_START} --shift 0.5")
        minute, rest = moved.crop(0, MINUTE), moved.crop(MINUTE, moved.duration)
        rivals = decoder, flextorch.fit(minute, model), flextorch.calibrate(decoder, minute)
        found["moved"] = [r_and_r2(own, rest)[0] for own in rivals]
    return found


def benchmark(name: str) -> list[list[str]]:
    """The rows of one benchmark in scripts/benchmarks, which has every core."""
    command = [sys.executable, Path(__file__).parents[1] / "benchmarks/run.py", name]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = [line[2:-2].split(" | ") for line in printed.splitlines() if line.startswith("| ")]
    return rows[1:]
