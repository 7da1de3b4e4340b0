import numpy as np
import torch
from scipy import signal

from flextorch.cleaning.screening import find_bad_channels
from flextorch.datasets import simulated
from flextorch.numerics.movement import rest_level


def test_a_seed_decides_the_recording():
    a, b, c = (simulated.load(10, 4, 500, seed)[0] for seed in (0, 0, 1))
    np.testing.assert_array_equal(a.signal, b.signal)
    assert not np.array_equal(a.signal, c.signal)


def test_it_has_what_real_recordings_have():
    (recording,) = simulated.load(120, 16, 1000, 0, high_gamma=4.0)
    x, y = recording.signal, recording.targets
    (broken,) = find_bad_channels([x], outliers=True)
    x = np.delete(x, broken, 1)
    assert (rest_level(torch.from_numpy(y)) < -0.1).all()
    assert np.corrcoef(y.T)[2, 3] > 0.2 > np.corrcoef(y.T)[0, 4]
    assert (
        3 * 29 <= sum(len(signal.find_peaks(f, height=2, prominence=1)[0]) for f in y.T) <= 5 * 30
    )

    f, power = signal.welch(x.T, 1000, nperseg=1000)
    power = power.mean(0)
    assert power[f == 3] > 10 * power[f == 40] > 10 * power[f == 300]
    assert power[f == 60] > 3 * power[f == 55]

    def envelope(band):
        filtered = signal.sosfiltfilt(signal.butter(4, band, "band", fs=1000, output="sos"), x, 0)
        return np.abs(filtered).reshape(len(y), 40, -1).mean(1)

    def r(a, b):
        return np.corrcoef(a.T, b)[-1, :-1]

    gamma = envelope([70, 170])
    by_lead = [r(np.roll(gamma, lead, 0), y[:, 2]).max() for lead in range(-5, 8)]
    assert 2 <= np.argmax(by_lead) - 5 <= 4  # Frames of 40 ms.
    assert r(envelope([16, 26]), y.sum(1)).mean() < -0.03
