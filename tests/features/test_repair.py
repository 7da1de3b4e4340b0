"""A decoder on a simulated second day."""

from dataclasses import replace

import numpy as np
import pytest

import flextorch
from flextorch import DataWarning, Recording
from tests.support import harsh_recording

RNG = np.random.default_rng(0)
TIME = np.arange(50 * 400)[:, None] / 400


@pytest.fixture(scope="module")
def decoder():
    return flextorch.fit(harsh_recording().crop(0, 100), "linear", overrides=["model.folds=3"])


@pytest.fixture(scope="module")
def day():
    return harsh_recording().crop(100, 150)


def scores(decoder, recording, signal=None):
    found = decoder.evaluate(recording if signal is None else replace(recording, signal=signal))
    return np.array([found["mean_r"], found["mean_r2"]])


def broken(signal, how, rows=slice(None), channels=5):
    signal = signal.copy()
    part = signal[rows, channels]
    noise = np.random.default_rng(1).standard_normal(part.shape)
    signal[rows, channels] = {"dead": 0, "railed": 32767, "loose": part + 3000 * noise}[how]
    return signal


@pytest.mark.parametrize(
    "change",
    [
        lambda x: 4 * x,
        lambda x: x * RNG.lognormal(0, 0.2, 17),
        lambda x: x + RNG.uniform(-1000, 1000, 17),
        lambda x: x + RNG.uniform(-1000, 1000, 17) * (TIME > 20),
        lambda x: x + RNG.uniform(0, 200, 17) * np.sin(2 * np.pi * 120 * TIME),
    ],
    ids=["gain", "gains", "offsets", "offsets-midway", "mains"],
)
def test_gains_offsets_and_mains_are_followed_in_silence(decoder, day, change):
    assert (scores(decoder, day) - scores(decoder, day, change(day.signal)) < [0.05, 0.1]).all()


@pytest.mark.parametrize(
    ("how", "cause"), [("dead", "flat"), ("railed", "flat"), ("loose", "noisy")]
)
def test_a_broken_electrode_is_named_once_and_replaced(decoder, day, how, cause):
    with pytest.warns(DataWarning, match=f"ch6 is {cause}.* from 0.0 s") as told:
        found = scores(decoder, day, broken(day.signal, how))
    assert len(told) == 1
    assert (scores(decoder, day) - found < [0.12, 0.35]).all()


def test_an_electrode_that_breaks_midway_comes_back_and_streams_alike(decoder, day):
    signal = broken(day.signal, "loose", slice(4000, 8000))
    with pytest.warns(DataWarning, match=r"ch6 is noisy from (9|10)\.\d s"):
        whole = decoder.predict(signal)
    clean = decoder.predict(day.signal)
    assert np.abs(whole - clean)[-250:].mean() < 0.1 * clean.std()
    stream, cuts = decoder.stream(), np.sort(RNG.integers(0, len(signal), 200))
    with pytest.warns(DataWarning) as told:
        streamed = np.concatenate([stream.push(chunk) for chunk in np.split(signal, cuts)])
    assert len(told) == 1
    np.testing.assert_allclose(streamed, whole, atol=5e-3 * whole.std())


def test_an_electrode_that_the_file_marks_is_not_used(decoder, day):
    marked = replace(day, bad_channels=["ch6"])
    with pytest.warns(DataWarning, match="ch6 is marked bad"):
        outputs = [
            decoder.predict(replace(marked, signal=x))
            for x in (day.signal, broken(day.signal, "loose"))
        ]
    np.testing.assert_array_equal(*outputs)


def test_too_many_broken_electrodes_are_not_passed_off_as_repaired(decoder, day):
    with pytest.warns(DataWarning, match="cannot be trusted"):
        outputs = decoder.predict(broken(day.signal, "dead", channels=slice(0, 12)))
    assert np.isfinite(outputs).all()


@pytest.mark.parametrize("moving", [False, True], ids=["rest", "movement"])
def test_minutes_of_one_state_are_not_adapted_away(moving):
    rng, state = np.random.default_rng(0), (np.arange(24_000) // 400 % 4 == 0)[:, None]

    def signal(active):
        rest = rng.standard_normal((len(active), 8))
        return rest * (1 + active * np.array([1.5, 1, 0, 0, 0, 0, 0, 0]))

    recording = Recording(signal=signal(state), sfreq=200, targets=state)
    outputs = flextorch.fit(recording, "linear").predict(signal(np.full((48_000, 1), moving)))
    early, late = outputs[50:250].mean(), outputs[-500:].mean()
    assert late == pytest.approx(early, abs=0.05)
    assert late == pytest.approx(float(moving), abs=0.25)


def test_ready_features_are_untouched_until_they_shift_or_break():
    rng = np.random.default_rng(0)
    y = np.convolve(rng.standard_normal(4000), np.ones(10), "same")[:, None] / 3
    x = np.exp(
        rng.standard_normal((4000, 12, 2)) / 2 + 0.2 * y[..., None] * (np.arange(12) < 4)[:, None]
    )
    whole = Recording(features=x, targets=y, sfreq=20)
    repairing, plain = (
        flextorch.fit(whole.crop(0, 150), "linear", overrides=[f"features.repair={on}"])
        for on in (True, False)
    )
    day = whole.crop(150, 200)
    np.testing.assert_allclose(repairing.predict(day), plain.predict(day), atol=0.01)
    # It takes a first look at the features before anything can be corrected.
    day = replace(day, bad_spans=[(0, 2)])
    louder, dead = day.features * 16, day.features * (np.arange(12) != 1)[:, None]
    usual = scores(repairing, day)
    assert (usual - scores(repairing, replace(day, features=louder)) < 0.05).all()
    assert scores(plain, replace(day, features=louder))[1] < usual[1] - 0.2
    with pytest.warns(DataWarning, match="ch2 is flat"):
        assert (usual - scores(repairing, replace(day, features=dead)) < [0.1, 0.2]).all()
