"""How sure a mean correlation is, for series whose neighbouring frames are not independent.

An interval comes from a block bootstrap, and the chance level from circular shifts of the
prediction against the target. Both keep each series' autocorrelation, without which they would be
far too narrow. Arrays are (frames, outputs) with NaN where unknown, at `rate` frames a second. A
span that is too short gives NaN.
"""

import math

import numpy as np

# A block holds a whole bout and the rest after it, and a shift of this length moves past one.
BLOCK_SECONDS = 5.0
# With fewer blocks there are too few different resamples to give an interval.
MIN_BLOCKS = 4
# This leaves 50 resamples beyond each end of a 95% interval.
RESAMPLES = 2000


def block_draws(count: int) -> np.ndarray:
    """(resamples, blocks): how often each resample draws each block. It is the same every time."""
    return np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)


def percentile_interval(resampled: np.ndarray) -> list[float]:
    """The central 95% of the resamples' scores, of those that are defined."""
    return np.nanquantile(resampled, [0.025, 0.975]).tolist()


def shares(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return totals / np.where(counts > 0, counts, np.nan)


def upper_over_shifts(scores: np.ndarray, rate: float) -> float:
    """The 95th percentile of a score for each circular shift, of those that pass a whole block."""
    least = math.ceil(BLOCK_SECONDS * rate)
    return float(np.quantile(scores[least : len(scores) - least + 1], 0.95))


def bootstrap_interval(prediction: np.ndarray, target: np.ndarray, rate: float) -> list[float]:
    """The 95% percentile interval of the mean r, from resampling whole blocks."""
    count = int(len(target) / rate / BLOCK_SECONDS)
    if min(count, len(target)) < MIN_BLOCKS or target.size == 0:
        return [math.nan, math.nan]
    return percentile_interval(resampled_r(prediction, target, count))


def resampled_r(prediction: np.ndarray, target: np.ndarray, count: int) -> np.ndarray:
    """(resamples,): the mean r in each of the `block_draws` of `count` blocks.

    r = (n Σpt − Σp Σt) / √((n Σp² − (Σp)²) (n Σt² − (Σt)²)), and each of those sums is one over the
    blocks. So all resamples are one product of the draws with the blocks' sums.
    """
    p, t, known = _standardised(prediction, target)
    starts = np.linspace(0, len(target), count, endpoint=False).astype(int)
    sums = np.stack([np.add.reduceat(m, starts) for m in (known, p, t, p * p, t * t, p * t)])
    n, sp, st, spp, stt, spt = block_draws(count) @ sums
    spread = (n * spp - sp**2) * (n * stt - st**2)
    defined = spread > 1e-12 * n**4
    r = np.where(defined, (n * spt - sp * st) / np.sqrt(np.where(defined, spread, 1)), 0)
    return shares(r.sum(1), defined.sum(1))


def chance_level(prediction: np.ndarray, target: np.ndarray, rate: float) -> float:
    """The 95th percentile of the mean r over every circular shift of at least a block."""
    if len(target) < MIN_BLOCKS * math.ceil(BLOCK_SECONDS * rate) or target.size == 0:
        return math.nan
    p, t, known = _standardised(prediction, target)
    spectrum = np.fft.rfft(p, axis=0) * np.fft.rfft(t, axis=0).conj()
    shifted = np.fft.irfft(spectrum, len(t), axis=0) / known.sum(0)
    return upper_over_shifts(shifted.mean(1), rate)


def r_factors(prediction: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a and b, such that the mean r is Σ a·b."""
    p, t, known = _standardised(prediction, target)
    return p / known.sum(0) / p.shape[1], t


def gain_by_shuffling(a: np.ndarray, b: np.ndarray, segments: np.ndarray) -> float:
    """The 95th percentile of the change in Σ a·b, when the segments of b change places at random.

    `segments` is (segments, length), their rows. It is the same every time.
    """
    count = len(segments)
    products = a[segments].reshape(count, -1) @ b[segments].reshape(count, -1).T
    orders = np.random.default_rng(0).random((RESAMPLES, count)).argsort(1)
    return float(np.quantile(products[np.arange(count), orders].sum(1), 0.95) - products.trace())


def _standardised(prediction: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, ...]:
    """Both series as z-scores that are 0 where either is unknown, and the mask of the rest."""
    known = np.isfinite(prediction) & np.isfinite(target)
    masked = (np.where(known, series.astype(float), np.nan) for series in (prediction, target))
    scores = (np.nan_to_num((x - np.nanmean(x, 0)) / np.nanstd(x, 0)) for x in masked)
    return (*scores, known.astype(float))
