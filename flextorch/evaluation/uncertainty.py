"""How sure a mean correlation is, for series whose neighbouring frames are far from independent.

Both functions take (frames, outputs) arrays with NaN where unknown, and give NaN for a span that
is too short.
"""

import math

import numpy as np

# Seconds. A block holds a whole bout and the rest after it, and a shift moves past one.
BLOCK = 5.0
MIN_BLOCKS = 4
RESAMPLES = 2000


def bootstrap_interval(prediction: np.ndarray, target: np.ndarray, rate: float) -> list[float]:
    """The 95% percentile interval of the mean r, from resampling whole blocks."""
    count = int(len(target) / rate / BLOCK)
    if min(count, len(target)) < MIN_BLOCKS or target.size == 0:
        return [math.nan, math.nan]
    p, t, known = _standardised(prediction, target)
    starts = np.linspace(0, len(target), count, endpoint=False).astype(int)
    sums = np.stack([np.add.reduceat(m, starts) for m in (known, p, t, p * p, t * t, p * t)])
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    n, sp, st, spp, stt, spt = draws @ sums
    spread = (n * spp - sp**2) * (n * stt - st**2)
    defined = spread > 1e-12 * n**4
    r = np.where(defined, (n * spt - sp * st) / np.sqrt(np.where(defined, spread, 1)), 0)
    usable = defined.any(1)
    return np.quantile(r.sum(1)[usable] / defined.sum(1)[usable], [0.025, 0.975]).tolist()


def chance_level(prediction: np.ndarray, target: np.ndarray, rate: float) -> float:
    """The 95th percentile of the mean r over every circular shift of at least a block."""
    least = math.ceil(BLOCK * rate)
    if len(target) < MIN_BLOCKS * least or target.size == 0:
        return math.nan
    p, t, known = _standardised(prediction, target)
    spectrum = np.fft.rfft(p, axis=0) * np.fft.rfft(t, axis=0).conj()
    shifted = np.fft.irfft(spectrum, len(t), axis=0) / known.sum(0)
    return float(np.quantile(shifted[least : len(t) - least + 1].mean(1), 0.95))


def _standardised(prediction: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, ...]:
    """Both series as z-scores that are 0 where either is unknown, and the mask of the rest."""
    known = np.isfinite(prediction) & np.isfinite(target)
    masked = (np.where(known, series.astype(float), np.nan) for series in (prediction, target))
    scores = (np.nan_to_num((x - np.nanmean(x, 0)) / np.nanstd(x, 0)) for x in masked)
    return (*scores, known.astype(float))
