from dataclasses import replace

import numpy as np
import pytest

import flextorch
from flextorch.decoding.matching import match
from tests.support import small_recording


@pytest.fixture(scope="module")
def decoder():
    return flextorch.fit(small_recording(), "linear", overrides=["model.folds=2"])


@pytest.mark.filterwarnings("ignore:.*That gain is undone")
def test_a_recording_in_volts_is_converted_and_any_other_scale_is_warned_of(decoder):
    recording = small_recording()
    with pytest.warns(flextorch.DataWarning, match=r"multiplied by 1e\+06"):
        converted = decoder.predict(replace(recording, signal=recording.signal * 1e-6))
    np.testing.assert_allclose(converted, decoder.predict(recording), atol=1e-3)
    with pytest.warns(flextorch.DataWarning, match="convert them"):
        decoder.predict(replace(recording, signal=recording.signal * 60))


@pytest.mark.parametrize("array", [np.zeros((9, 100)), np.zeros(9), np.full((100, 9), "1")])
def test_an_array_of_another_layout_is_refused(decoder, array):
    with pytest.raises(flextorch.InputError, match=r"shape \(time, 9\)"):
        decoder.predict(array)


def test_less_than_a_window_gives_no_frame_and_the_input_is_left_alone(decoder):
    signal = small_recording().signal[:1000].copy()
    assert decoder.predict(signal[:10]).shape == decoder.predict(signal[:0]).shape == (0, 5)
    signal[5] = np.nan
    before = signal.copy()
    decoder.predict(signal)
    np.testing.assert_array_equal(signal, before)


def test_a_caller_may_reuse_its_buffer_between_pushes(decoder):
    signal, buffer, stream = (
        small_recording().signal[:1000],
        np.empty((10, 9), "f4"),
        decoder.stream(),
    )
    outputs = []
    for chunk in np.split(signal, 100):
        buffer[:] = chunk
        outputs.append(stream.push(buffer))
    np.testing.assert_allclose(np.concatenate(outputs), decoder.predict(signal), atol=1e-4)


def test_ready_features_give_a_row_for_each_row():
    x = np.random.default_rng(0).standard_normal((300, 4, 2))
    recording = flextorch.Recording(features=x, targets=x[:, 0, 0], sfreq=20)
    decoder = flextorch.fit(recording, "linear")
    assert decoder.predict(x).shape == (300, 1)
    np.testing.assert_allclose(decoder.frame_times(300), np.arange(300) / 20)


def test_default_names_do_not_shift_the_channels_when_one_was_bad():
    trained, new = [f"ch{i}" for i in range(1, 7)], [f"ch{i}" for i in range(6)]
    assert match(trained, new, "channels", "day2", unused=[5]) == list(range(6))
    with pytest.raises(flextorch.InputError, match="missing channels"):
        match(trained, [*new, "ecg"], "channels", "day2", unused=[5])
