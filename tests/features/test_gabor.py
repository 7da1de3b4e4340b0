import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import morlet, tfr_array_morlet

from flextorch import InputError
from flextorch.configuration.building import build
from flextorch.configuration.composing import compose_config
from flextorch.features.gabor import gabor_bank

GABOR = build(compose_config(["features=gabor"])["features"], "features")


def test_amplitudes_are_mnes_half_a_kernel_earlier():
    signal = np.random.default_rng(0).standard_normal((6000, 2))
    frequencies, bank = GABOR.frequencies(1000.0), GABOR.measurement(1000.0).stage
    ours = bank.run(torch.tensor(signal + 100).float()).numpy()
    theirs = np.abs(tfr_array_morlet(signal.T[None], 1000.0, frequencies, GABOR.cycles)[0])
    ends = np.arange(len(ours)) * bank.hop + bank.window - 1
    for i, wavelet in enumerate(morlet(1000.0, frequencies, GABOR.cycles)):
        expected = theirs[:, i, ends - bank.lengths[i] // 2].T * 2 / np.abs(wavelet).sum()
        np.testing.assert_allclose(ours[..., i], expected, atol=0.025 * expected.mean())


@given(st.floats(4, 300), st.floats(0.1, 100), st.floats(-1000, 1000))
def test_a_sine_gives_its_amplitude_whatever_its_offset(frequency, amplitude, offset):
    sine = offset + amplitude * np.sin(2 * np.pi * frequency * np.arange(1500) / 1000)
    bank = gabor_bank(np.array([frequency]), 4.0, 37, 1000.0)
    np.testing.assert_allclose(bank.run(torch.tensor(sine).float()[:, None]), amplitude, rtol=0.01)


@pytest.mark.parametrize(("sfreq", "top"), [(1200.0, 550), (400.0, 200)])
def test_the_bank_is_log_spaced_up_to_550_hz_or_nyquist(sfreq, top):
    frequencies = GABOR.frequencies(sfreq)
    assert frequencies[-1] == pytest.approx(top)
    assert np.diff(np.log(frequencies)).std() < 1e-9


def test_a_rate_below_the_bank_is_refused():
    with pytest.raises(InputError, match=r"features\.low=4 Hz.*Nyquist"):
        GABOR.measurement(6.0)
