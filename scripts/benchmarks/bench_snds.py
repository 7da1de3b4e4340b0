"""Autoregressive features, pace regression and the switching filter."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from harness import Row, seconds, speedup, ten_minutes
from statsmodels.regression.linear_model import burg

import flextorch
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.numerics.losses import Design, SquaredLoss
from flextorch.numerics.pace import pace

WEKA = Path("/usr/share/java/weka.jar")


def run() -> Iterator[Row]:
    yield autoregressive()
    yield from against_weka()
    yield particles()


def autoregressive() -> Row:
    """statsmodels takes the first second, and its time is scaled to the minute."""
    features = build(compose_config(["features=ar"])["features"], "features")
    made, signal = features.measurement(1000.0), ten_minutes().signal[:60_000]
    stage = made.stage
    bins = [np.arange(low, high + 1) for low, high in made.bands]
    waves = np.exp(-2j * np.pi * np.outer(np.concatenate(bins), np.arange(21)) / 1000)
    ends = np.cumsum([len(band) for band in bins])[:-1]

    def one(window: np.ndarray) -> list[float]:
        rho, variance = burg(window, 20)
        amplitudes = np.sqrt(variance / 500) / np.abs(waves @ np.r_[1, -rho])
        return [*(band.mean() for band in np.split(amplitudes, ends)), window.mean()]

    def peer() -> np.ndarray:
        windows = (signal[start : start + 100].T.astype(float) for start in range(0, 1000, 50))
        return np.array([[one(channel) for channel in window] for window in windows])

    ours, theirs = stage.run(torch.from_numpy(signal)), peer()
    np.testing.assert_allclose(ours[: len(theirs)], theirs, rtol=5e-3, atol=1e-3)
    return speedup(
        "Burg AR(20) features, 1 min of 64 channels",
        seconds(lambda: stage.run(torch.from_numpy(signal)), 3),
        "statsmodels, scaled from 1 s",
        seconds(peer, 1) * len(ours) / len(theirs),
    )


def against_weka() -> Iterator[Row]:
    """Weka fits one finger, and its own figure for that is scaled to five."""
    if not (WEKA.exists() and shutil.which("java")):
        print(f"Skipping pace regression: it needs java and Weka at {WEKA}.", file=sys.stderr)
        return
    recording = ten_minutes()
    made = build(compose_config([])["features"], "features").measurement(1000.0)
    frames = made.stage.run(torch.from_numpy(recording.signal[:161_000]))[:4001]
    bands = frames[..., torch.tensor(made.magnitudes)].log().flatten(1)
    x, y = torch.cat([bands[1:], bands[:-1]], 1)[:, :558], torch.tensor(recording.targets[2:4002])
    x = (x - x.mean(0)) / x.std(0)

    def ours() -> torch.Tensor:
        design = Design.of(x)
        loss = SquaredLoss.of(design.matrix, y, torch.ones(1, len(y), dtype=torch.bool), exact=True)
        weights = pace(loss.gram[0], loss.moment[0], y.double().square().mean(0), len(y), "eb", 0)
        return design.scores(weights.float())

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "train.arff")
        attributes = "".join(f"@attribute a{i} numeric\n" for i in range(559))
        header = f"@relation finger\n{attributes}@data"
        np.savetxt(path, torch.cat([x, y[:, :1]], 1), "%.9g", ",", header=header, comments="")
        command = ["java", "-cp", WEKA, "weka.classifiers.functions.PaceRegression"]
        model = Path(folder, "model")
        report, listing = (
            subprocess.run([*command, *more], capture_output=True, text=True, check=True).stdout
            for more in (["-t", path, "-no-cv", "-d", model], ["-l", model, "-T", path, "-p", "0"])
        )
    rows = [line.split() for line in listing.splitlines()]
    theirs = [float(row[2]) for row in rows if row and row[0].isdigit()]
    np.testing.assert_allclose(ours()[:, 0], theirs, atol=5e-3)
    taken = float(report.split("Time taken to build model:")[1].split()[0])
    job = "pace regression, 4000 x 558, five fingers"
    yield speedup(job, seconds(ours, 3), "Weka, scaled from one finger", 5 * taken)


def particles() -> Row:
    recording = ten_minutes()
    short = ["model.folds=2", "model.epochs=1"]
    exact, sampled = (
        flextorch.fit(recording.crop(60, 120), "snds", overrides=[*short, f"model.inference={way}"])
        for way in ("grid", "particles")
    )
    expected = exact.decode(recording.crop(0, 60))
    z, stage = torch.from_numpy(expected.details["observation"]), sampled.model.stages[1].stages[1]
    difference = np.abs(stage.run(z)[..., 0].numpy() - expected.prediction).mean()
    assert difference < 0.1 * expected.prediction.std()
    job = "particle filter, 1 min at 25 Hz, five fingers of 1000 particles"
    return speedup(job, seconds(lambda: stage.run(z), 3), "real time", 60.0)
