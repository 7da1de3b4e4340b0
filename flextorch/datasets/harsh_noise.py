"""`data.noise=harsh`: simulated noise of the kinds that hide the fingers in a real recording."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

# Distant sources of slow noise: how many, and the deviation of each one's footprint in electrode
# spacings. They are wide enough for much of the grid to share them.
N_SOURCES, SOURCE_WIDTH = 5, 3.0
# Muscle artefacts: broadband noise above 40 Hz, for 0.5 to 2 s each.
BURSTS_A_MINUTE = 10
# Hertz: the mains and the deviation of its drift. It is off the nominal 50 Hz, as real mains is.
MAINS, MAINS_DRIFT = 49.9, 0.05


def harsh_noise(grid: np.ndarray, count: int, sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Slow shared sources, bursts of muscle activity, and drifting mains with two harmonics.

    Returns (count, channels) in microvolts, for a `grid` of (channels, 3) positions in electrode
    spacings.
    """
    time = np.arange(count) / sfreq

    def footprints(number: int) -> np.ndarray:
        centres = rng.uniform(grid.min(0) - 1, grid.max(0) + 1, (number, 1, 3))
        return np.asarray(
            np.exp(-((centres - grid) ** 2).sum(-1) / (2 * SOURCE_WIDTH**2)), np.float32
        )

    def filtered(number: int, edge: float, kind: str) -> np.ndarray:
        white = rng.standard_normal((count, number), np.float32)
        series = sosfilt(butter(1, edge, kind, fs=sfreq, output="sos"), white, axis=0)
        return np.asarray(series / series.std(0), np.float32)

    def slow(seconds: float) -> np.ndarray:
        knots = np.arange(0, time[-1] + 1, 0.1)
        smooth = gaussian_filter1d(rng.standard_normal(len(knots)), 10 * seconds)
        return np.interp(time, knots, smooth / smooth.std())

    noise = (200 * filtered(N_SOURCES, 20.0, "low")) @ footprints(N_SOURCES)

    envelope = np.zeros(count, np.float32)
    for onset in rng.uniform(0, time[-1], round(BURSTS_A_MINUTE * time[-1] / 60)):
        burst = envelope[round(onset * sfreq) :][: round(rng.uniform(0.5, 2) * sfreq)]
        burst += rng.uniform(150, 500) * np.hanning(len(burst))
    noise += (envelope[:, None] * filtered(2, 40.0, "high")) @ footprints(2)

    phase = 2 * np.pi * np.cumsum(MAINS + MAINS_DRIFT * slow(5.0)) / sfreq
    swell = np.exp(0.2 * slow(3.0))
    for harmonic, size in ((1, 80), (2, 15), (3, 25)):
        if harmonic * MAINS < sfreq / 2:
            waves = swell * np.stack([np.sin(harmonic * phase), np.cos(harmonic * phase)])
            noise += waves.T.astype(np.float32) @ rng.normal(0, size, (2, len(grid))).astype(
                np.float32
            )
    return np.asarray(noise)
