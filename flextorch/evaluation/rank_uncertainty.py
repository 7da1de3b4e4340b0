"""How sure a mean AUC or an accuracy is, by the blocks and shifts of `uncertainty`.

Arrays are (frames, outputs). A span that is too short gives NaN.
"""

import math

import numpy as np

from flextorch.evaluation.uncertainty import BLOCK, MIN_BLOCKS, RESAMPLES


def auc_interval(scores: np.ndarray, labels: np.ndarray, rate: float) -> list[float]:
    if _too_short(labels, rate):
        return [math.nan, math.nan]
    block, draws = _resampled_blocks(len(labels), rate)
    count = draws.shape[1]
    areas, defined = np.zeros((2, RESAMPLES))
    for score, label in zip(scores.T, labels.T, strict=True):
        positive, negative = label == 1, label == 0
        # wins[i, j] counts the pairs that are ranked rightly, of rest in block i and movement in j.
        wins, moving, where = np.zeros((count, count)), score[positive], block[positive]
        for i in range(count):
            rest = np.sort(score[negative & (block == i)])
            below = rest.searchsorted(moving) + rest.searchsorted(moving, "right")
            wins[i] = np.bincount(where, below / 2, count)
        pairs = (draws @ np.bincount(block, positive)) * (draws @ np.bincount(block, negative))
        areas += (draws @ wins * draws).sum(1) / np.maximum(pairs, 1)
        defined += pairs > 0
    return _interval(areas, defined)


def accuracy_interval(chosen: np.ndarray, actual: np.ndarray, rate: float) -> list[float]:
    """Both are one-hot, and `actual` is all zeros on a frame that is not scored."""
    if _too_short(actual, rate):
        return [math.nan, math.nan]
    block, draws = _resampled_blocks(len(actual), rate)
    right, scored = (np.bincount(block, frames.sum(1)) for frames in (chosen * actual, actual))
    return _interval(draws @ right, draws @ scored)


def auc_chance(scores: np.ndarray, labels: np.ndarray, rate: float) -> float:
    """The AUC is linear in the ranks of the scores, so all shifts are one cross-correlation."""
    if _too_short(labels, rate):
        return math.nan
    ranks = [
        s.searchsorted(x) + s.searchsorted(x, "right")
        for s, x in zip(np.sort(scores.T), scores.T, strict=True)
    ]
    positive, negative = labels == 1, labels == 0
    contrast = positive / positive.sum(0) - negative / negative.sum(0)
    return 0.5 + _shifted(np.stack(ranks, 1) / (2 * labels.size), contrast, rate)


def accuracy_chance(chosen: np.ndarray, actual: np.ndarray, rate: float) -> float:
    if _too_short(actual, rate):
        return math.nan
    return _shifted(chosen, actual / actual.sum(), rate)


def _too_short(labels: np.ndarray, rate: float) -> bool:
    return len(labels) < MIN_BLOCKS * math.ceil(BLOCK * rate) or not (labels == 1).any()


def _resampled_blocks(frames: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's block, and how often each resample draws each block."""
    count = frames // math.ceil(BLOCK * rate)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    return np.arange(frames) * count // frames, draws.astype(float)


def _interval(totals: np.ndarray, counts: np.ndarray) -> list[float]:
    return np.quantile(totals[counts > 0] / counts[counts > 0], [0.025, 0.975]).tolist()


def _shifted(a: np.ndarray, b: np.ndarray, rate: float) -> float:
    """The 95th percentile of Σ a·b over every circular shift of at least a block."""
    least = math.ceil(BLOCK * rate)
    spectrum = (np.fft.rfft(a, axis=0) * np.fft.rfft(b, axis=0).conj()).sum(1)
    return float(np.quantile(np.fft.irfft(spectrum, len(a))[least : len(a) - least + 1], 0.95))
