from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as scipy_signal

from flextorch import InputError, Recording
from flextorch.cleaning.filters import RecursiveFilter
from flextorch.configuration.building import build
from flextorch.configuration.choices import Choices
from flextorch.configuration.composing import compose_config
from flextorch.features.bands import band_amplitudes
from flextorch.protocols.movement_periods import features_of
from tests.support import small_recording

BANDS = [(5, 15), (20, 25), (75, 115), (125, 160), (160, 175)]
PLAIN = "features.notch=null", "features.repair=false"


def extractor_for(recording, *overrides):
    return build(compose_config(overrides)["features"], "features").fit([recording])


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape).astype(np.float32)


def in_chunks(stage, x, cuts):
    outputs, state = [], None
    for chunk in x.tensor_split(sorted(cuts)):
        made, state = stage.advance(chunk, state)
        outputs += made
    return torch.cat(outputs)


@pytest.mark.parametrize("sfreq", [1000.0, 1017.25])
def test_features_agree_with_scipy(sfreq):
    x = 20 * noise(3000, 4) + [0, 3e3, -2e3, 5]
    recording = Recording(signal=x, sfreq=sfreq)
    extractor = extractor_for(
        recording, *PLAIN, "features.window=0.08", "features.bands=[[5,15],[75,115]]"
    )
    features = extractor.run(torch.from_numpy(recording.signal)).numpy()

    referenced, (window, hop) = (
        x - x.mean(1, keepdims=True),
        np.round([0.08 * sfreq, 0.04 * sfreq]).astype(int),
    )
    f, _, spectra = scipy_signal.spectrogram(
        referenced.T, sfreq, "hann", window, window - hop, scaling="spectrum", mode="magnitude"
    )
    windows = np.lib.stride_tricks.sliding_window_view(referenced, window, 0)[::hop]
    bands = [2 * spectra[:, (f >= low) & (f <= high)].mean(1).T for low, high in BANDS[:3:2]]
    expected = np.stack([*bands, windows.mean(-1), windows.var(-1)], -1)
    np.testing.assert_allclose(features, expected, rtol=1e-3, atol=1e-3)


def test_a_band_between_two_bins_is_measured_at_its_centre():
    sine = 3 * torch.sin(2 * torch.pi * 106 * torch.arange(400) / 1000)[:, None]
    amplitude = band_amplitudes([(105, 107)], 80, 40, 1000.0).run(sine)[:, 0, 0]
    np.testing.assert_allclose(amplitude, 3, rtol=0.01)


@given(st.integers(4, 30), st.integers(1, 50), st.lists(st.integers(0, 200), max_size=12))
def test_any_window_hop_and_chunking_give_the_same_frames(window, hop, cuts):
    stage, x = band_amplitudes([(10, 40)], window, hop, 100.0), torch.from_numpy(noise(200, 2))
    whole = stage.run(x)
    assert len(whole) == (200 - window) // hop + 1
    torch.testing.assert_close(in_chunks(stage, x, cuts), whole)
    torch.testing.assert_close(stage(torch.stack([x, -x]))[0][0], whole)


@given(st.integers(1, 5), st.lists(st.integers(0, 700), max_size=8))
def test_recursive_filters_agree_with_scipy_in_any_chunks(order, cuts):
    sos, x = scipy_signal.butter(order, [8, 30], "band", fs=160, output="sos"), noise(700, 3) + 5
    expected = scipy_signal.sosfilt(sos, x, 0, scipy_signal.sosfilt_zi(sos)[..., None] * x[0])[0]
    actual = in_chunks(RecursiveFilter(sos), torch.from_numpy(x), cuts)
    np.testing.assert_allclose(actual, expected, atol=1e-4)


def test_the_notch_removes_mains_and_its_harmonics():
    time = np.arange(6000)[:, None] / 1000
    hum = 30 * np.sin(2 * np.pi * 50 * time) + 30 * np.sin(2 * np.pi * 150 * time)
    recording = Recording(signal=noise(6000, 1) + hum, sfreq=1000, mains=50)
    features = extractor_for(recording, "features.notch=auto").run(
        torch.from_numpy(recording.signal)
    )
    assert features[50:, 0, -1].mean() == pytest.approx(1, abs=0.1)


def test_an_impulse_in_the_signal_and_in_a_slower_glove_meet_in_one_frame():
    signal, glove = np.zeros((10_000, 1)), np.zeros((250, 1))
    signal[4000 - 20], glove[100] = 1, 1  # The glove's impulse is at 4 s.
    recording = Recording(signal=signal, sfreq=1000, targets=glove, target_sfreq=25)
    extractor, frames = features_of(
        [recording], compose_config(["features.window=0.04"]), Choices()
    )
    peak = int(frames.x[:, 0, -1].argmax())
    assert peak == frames.y.argmax()
    assert extractor.times(peak + 1, 1000)[-1] == pytest.approx(3.999)
    assert frames.y[peak] == pytest.approx(0.975)


def test_bad_channels_are_found_listed_or_marked():
    x = noise(20_000, 12)
    x[:, 1], x[:, 3], x[:, 4], x[::500, 6], x[:, 7] = 7, x[:, 2], 30 * x[:, 4], 200, np.nan
    recording = Recording(signal=x, sfreq=1000, bad_channels=["CH10"])
    dropped = dict(extractor_for(recording, "features.bad_channels=[1,ch12]").dropped)
    found = {1: "flat", 3: "duplicate", 4: "noisy", 6: "spiky", 7: "flat"}
    assert dropped == found | {0: "listed", 9: "marked", 11: "listed"}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("features.bands=[[150,250]]", "Nyquist.*up to 200 Hz"),
        ("features.bands=[[30,20]]", "low < high"),
        ("features.window=0.001", "features.window"),
        ("features.notch=300", "features.notch"),
        ("features.bad_channels=[0]", "from 1 to 9"),
    ],
)
def test_impossible_options_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        extractor_for(small_recording(), override)


def test_a_recording_of_flat_channels_is_refused():
    recording = small_recording()
    with pytest.raises(InputError, match="every channel is bad"):
        extractor_for(replace(recording, signal=0 * recording.signal))


def test_the_default_bands_are_the_same_by_name_and_by_value():
    def features(*overrides):
        group = build(compose_config(overrides)["features"], "features")
        return group.measurement(400.0).stage.run(torch.from_numpy(small_recording().signal[:2000]))

    bands = "features.bands=[[8,30],[30,70],[70,130],[130,180]]"
    assert torch.equal(features(bands), features())
    assert not torch.allclose(features(bands, "features.flatten=false"), features())
