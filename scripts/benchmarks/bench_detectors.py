"""The cross-validated L1-logistic path, and Gabor features."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from harness import Row, real_data, seconds, speedup, ten_minutes
from mne.time_frequency import morlet, tfr_array_morlet
from skglm import SparseLogisticRegression
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

import flextorch
from flextorch.configuration.building import build
from flextorch.configuration.choices import Choices
from flextorch.configuration.composing import compose_config
from flextorch.models.detector.objectives import SingleTask
from flextorch.models.detector.problem import Problem
from flextorch.numerics.losses import Design
from flextorch.training.inputs.preprocessing import preprocess

STEPS = 8
# Objectives count as equal when their means over the path differ by less than this share.
EQUAL = 2e-3
TOLERANCES = [3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5]
PEER_FINGERS, PEER_CHANNELS = (0, 2), 2


def run() -> Iterator[Row]:
    yield from logistic_path()
    yield gabor()


def logistic_path() -> Iterator[Row]:
    """Five fingers, five folds and the whole span, on 200 s of default features.

    The peers solve two fingers of the first fold, and their time is scaled to all fingers and
    folds. Each gets the loosest tolerance at which it reaches our objective.
    """
    folder = real_data()
    recording = flextorch.read(folder / "finger_features/subject1.npz") if folder else ten_minutes()
    options = "model.penalty=lasso", "model.focus=0", "features.spatial=none"
    config = compose_config(["model=detector", *options])
    model = build(config["model"], "model")
    frames = preprocess([recording.crop(0, 200)], config, model, {}).frames
    labels = model.label_rule(frames, Choices()).moving(frames.y, frames.rate)
    problem = Problem(Design.of(frames.columns, frames.layout), labels, frames.folds(5), [])
    strengths = SingleTask(problem, model, "logistic").grid()[:STEPS, 0]

    def ours() -> np.ndarray:
        detectors, solutions = SingleTask(problem, model, "logistic"), []
        point = detectors.start()
        for strength in strengths:
            point = detectors.minimise(point, strength)
            solutions.append(point.weights[0])
        return torch.stack(solutions, 1).numpy()

    rows, penalties = problem.folds.train[0], strengths[:, 0].numpy().astype(float)
    x, y = problem.design.matrix[:-1, rows].T.double().numpy(), labels[rows].T.numpy()
    scale = float(problem.folds.train.sum() / rows.sum()) * len(y) / len(PEER_FINGERS)

    def objective(weights: np.ndarray, finger: int) -> float:
        """The mean over a finger's (steps, columns + 1)."""
        margins = (weights[:, :-1] @ x.T + weights[:, -1:]) * (2 * y[finger] - 1)
        sizes = np.abs(weights[:, :-1]).sum(1)
        return float((np.logaddexp(0, -margins).mean(1) + penalties * sizes).mean())

    def matched(
        model: Callable, option: str, values: np.ndarray, data: np.ndarray, limit: float = math.inf
    ) -> float:
        """Seconds for all folds and fingers, or infinity if that would pass `limit`."""
        total, tolerances = 0.0, list(TOLERANCES)
        for finger in PEER_FINGERS:
            reached = objective(solutions[finger], finger)
            while True:
                peer, weights, started = model(tol=tolerances[0]), [], time.perf_counter()
                for value in values:
                    peer.set_params(**{option: value}).fit(data, y[finger])
                    weights.append(np.r_[peer.coef_.ravel(), peer.intercept_])
                    elapsed = scale * (time.perf_counter() - started)
                    if total + elapsed > limit:
                        return math.inf
                if (theirs := objective(np.array(weights), finger)) <= reached * (1 + EQUAL):
                    break
                tolerances.pop(0)
            assert reached <= theirs * (1 + EQUAL), (reached, theirs)
            total += elapsed
        return total

    solutions, own_time = ours(), seconds(ours, 1)
    sklearn = partial(LogisticRegression, l1_ratio=1.0, random_state=0)
    costs, by_row = 1 / (len(x) * penalties), np.ascontiguousarray(x)
    # liblinear penalises the intercept, unless its column is scaled up.
    liblinear = partial(sklearn, solver="liblinear", intercept_scaling=100.0)
    saga = partial(sklearn, solver="saga", warm_start=True)
    skglm, by_column = partial(SparseLogisticRegression, warm_start=True), np.asfortranarray(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        times = {"liblinear": matched(liblinear, "C", costs, by_row)}
        times["saga"] = matched(saga, "C", costs, by_row, times["liblinear"])
        skglm(alpha=penalties[0]).fit(by_column, y[0]).fit(by_column, y[0])  # Compiles it.
        skglm_time = matched(skglm, "alpha", penalties, by_column)

    fastest = min(times, key=times.__getitem__)
    source = "real" if folder else "simulated"
    job = f"L1-logistic path, {STEPS} penalties, 5 fingers, 5 folds, {x.shape[1]} {source} columns"
    for name, peer in ((f"scikit-learn {fastest}", times[fastest]), ("skglm", skglm_time)):
        yield speedup(job, own_time, f"{name} (2 fingers, 1 fold, scaled)", peer)


def gabor() -> Row:
    """MNE takes a few channels, and its time is scaled to all of them."""
    features = build(compose_config(["features=gabor"])["features"], "features")
    bank, frequencies = features.measurement(1000.0).stage, features.frequencies(1000.0)
    signal = ten_minutes().signal
    few = np.ascontiguousarray(signal[:, :PEER_CHANNELS].T[None], float)

    def peer(start: int = 0) -> np.ndarray:
        every = slice(start, None, bank.hop)
        return np.abs(tfr_array_morlet(few, 1000.0, frequencies, features.cycles, decim=every)[0])

    def ours() -> torch.Tensor:
        return bank.run(torch.from_numpy(signal))

    # Our kernels end at the frame and MNE's are centred on it, so each has its own offset.
    amplitudes, wavelets = ours().numpy(), morlet(1000.0, frequencies, features.cycles)
    # At the Nyquist frequency MNE's wavelet passes slow waves, so the one below stands for it.
    for i in (0, len(frequencies) // 2, -2):
        expected = peer(bank.window - 1 - bank.lengths[i] // 2)[:, i, : len(amplitudes)].T
        expected *= 2 / np.abs(wavelets[i]).sum()
        error = np.abs(amplitudes[:, :PEER_CHANNELS, i] - expected).mean() / expected.mean()
        assert error < 0.03, (frequencies[i], error)
    job = f"Gabor amplitudes, {len(frequencies)} frequencies, 10 min of 64 channels at 1 kHz"
    name = f"MNE Morlet ({PEER_CHANNELS} channels, scaled)"
    return speedup(job, seconds(ours, 3), name, seconds(peer, 3) * 64 / PEER_CHANNELS)
