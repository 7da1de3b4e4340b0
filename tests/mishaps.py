"""A small made-up hand and brain, to which the tests add one mishap at a time."""

import numpy as np
from scipy.signal import butter, sosfilt

from flextorch import Recording

RATE, STEP = 400, 16
FINGERS = ["thumb", "index", "middle"]


def hand(seconds=72, in_blocks=False):
    """(samples, 3): one finger flexes in each 4 s."""
    rng, t = np.random.default_rng(0), np.arange(seconds * RATE) / RATE
    order = np.concatenate([rng.permutation(3) for _ in range(seconds // 12)])
    fingers = 0.003 * rng.standard_normal((len(t), 3))
    for trial, finger in enumerate(np.sort(order) if in_blocks else order):
        phase = (t - 4 * trial - rng.uniform(0.5, 1.5)) / rng.uniform(1, 2)
        fingers[:, finger] += rng.uniform(0.7, 1.3) * np.sin(np.pi * phase.clip(0, 1)) ** 2
    return fingers


def brain(fingers, strength=2.0, seed=1):
    """(samples, 9): high gamma grows on one channel for each finger, 50 ms before it moves."""
    rng = np.random.default_rng(seed)

    def noise(band, kind):
        white = rng.standard_normal((len(fingers), 9))
        return sosfilt(butter(2, band, kind, fs=RATE, output="sos"), white, axis=0)

    drive = np.pad(np.roll(fingers, -RATE // 20, 0), ((0, 0), (0, 6)))
    return 200 * noise(8, "low") + 10 * noise((65, 170), "band") * (1 + strength * drive)


def recorded(signal, fingers, names=FINGERS):
    rates = {"sfreq": RATE, "target_sfreq": RATE / STEP}
    return Recording(signal=signal, targets=fingers[::STEP], target_names=names, **rates)
