"""How sure a mean AUC or an accuracy is, by the blocks and shifts of `uncertainty`.

Arrays are (frames, outputs). A span that is too short gives NaN.
"""

import math

import numpy as np

from flextorch.evaluation.uncertainty import (
    BLOCK_SECONDS,
    MIN_BLOCKS,
    RESAMPLES,
    block_draws,
    percentile_interval,
    shares,
    upper_over_shifts,
)


def auc_interval(scores: np.ndarray, labels: np.ndarray, rate: float) -> list[float]:
    """The 95% interval of the mean AUC."""
    if _too_short(labels, rate):
        return [math.nan, math.nan]
    return percentile_interval(resampled_auc(scores, labels, _blocks(len(labels), rate)))


def resampled_auc(scores: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """(resamples,): the mean AUC in each of the `block_draws` of `count` blocks.

    The AUC is the share of (moving, resting) pairs of frames that are ranked rightly. With W[i, j]
    such pairs between blocks i and j, a resample that draws each block d times has dᵀ W d of them.
    """
    block, draws = _resampled_blocks(len(labels), count)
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
    return shares(areas, defined)


def accuracy_interval(chosen: np.ndarray, actual: np.ndarray, rate: float) -> list[float]:
    """The 95% interval. Both are one-hot, and `actual` is all 0 on a frame that is not scored."""
    if _too_short(actual, rate):
        return [math.nan, math.nan]
    block, draws = _resampled_blocks(len(actual), _blocks(len(actual), rate))
    right, scored = (np.bincount(block, frames.sum(1)) for frames in (chosen * actual, actual))
    return percentile_interval(shares(draws @ right, draws @ scored))


def auc_chance(scores: np.ndarray, labels: np.ndarray, rate: float) -> float:
    """The 95th percentile of the mean AUC over circular shifts of the scores.

    AUC = 1/2 + (mean rank of the moving frames − mean rank of the resting ones) / frames. That is
    linear in the ranks, so all shifts are one cross-correlation.
    """
    if _too_short(labels, rate):
        return math.nan
    return 0.5 + _chance_of_sum(*auc_factors(scores, labels), rate)


def auc_factors(scores: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a and b, such that the mean AUC is 1/2 + Σ a·b."""
    ranks = [
        s.searchsorted(x) + s.searchsorted(x, "right")
        for s, x in zip(np.sort(scores.T), scores.T, strict=True)
    ]
    positive, negative = labels == 1, labels == 0
    contrast = positive / positive.sum(0) - negative / negative.sum(0)
    return np.stack(ranks, 1) / (2 * labels.size), contrast


def accuracy_chance(chosen: np.ndarray, actual: np.ndarray, rate: float) -> float:
    if _too_short(actual, rate):
        return math.nan
    return _chance_of_sum(chosen, actual / actual.sum(), rate)


def _too_short(labels: np.ndarray, rate: float) -> bool:
    return len(labels) < MIN_BLOCKS * math.ceil(BLOCK_SECONDS * rate) or not (labels == 1).any()


def _blocks(frames: int, rate: float) -> int:
    return frames // math.ceil(BLOCK_SECONDS * rate)


def _resampled_blocks(frames: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's block, and how often each resample draws each block."""
    return np.arange(frames) * count // frames, block_draws(count).astype(float)


def _chance_of_sum(a: np.ndarray, b: np.ndarray, rate: float) -> float:
    """The 95th percentile of Σ a·b over every circular shift of at least a block."""
    spectrum = (np.fft.rfft(a, axis=0) * np.fft.rfft(b, axis=0).conj()).sum(1)
    return upper_over_shifts(np.fft.irfft(spectrum, len(a)), rate)
