"""A decoder on a simulated second day."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch

import flextorch
from flextorch import DataWarning, Recording
from tests.support import harsh_recording, outcome_of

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


def hum(frequency):
    phases, sizes = np.random.default_rng(2).uniform(0, 1, (2, 3, 17))
    waves = np.sin(2 * np.pi * frequency * TIME[..., None] * [[1], [2], [3]] + phases)
    return (waves * sizes * [[300], [90], [60]]).sum(1)


def test_a_sound_signal_passes_unchanged(decoder, day):
    rows, repair = torch.from_numpy(day.signal), decoder.extractor.repair
    torch.testing.assert_close(repair.run(rows), rows @ repair.filters, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda x: 4 * x, r"[34]\.\d+ times as large"),
        (lambda x: x * np.random.default_rng(0).lognormal(0, 0.2, 17), "gains differ"),
        (lambda x: x + RNG.uniform(-2000, 2000, 17), "DC offsets"),
        (lambda x: x + RNG.uniform(-2000, 2000, 17) * (TIME > 20), r"From 2\d\.\d s, DC offsets"),
        (lambda x: x + RNG.uniform(0, 200, 17) * np.sin(2 * np.pi * 120 * TIME), "near 60 Hz"),
        (lambda x: x + hum(59.8), "near 60 Hz"),
        (lambda x: x + hum(50.2), "near 50 Hz"),
    ],
    ids=["gain", "gains", "offsets", "offsets-midway", "harmonic", "59.8", "50.2"],
)
def test_gains_offsets_and_mains_are_undone_and_told(decoder, day, change, said):
    with pytest.warns(DataWarning) as told:
        found = scores(decoder, day, change(day.signal))
    assert any(re.search(said, str(warning.message)) for warning in told)
    assert (scores(decoder, day) - found < [0.05, 0.1]).all()


@pytest.mark.parametrize("factor", [1e-6, 1e3])
def test_a_stream_in_another_unit_is_converted_exactly(decoder, day, factor):
    said = []
    found = decoder.open(said.append).push(day.signal * factor)
    assert f"{factor:.3g} times as large" in said[0]
    expected = decoder.predict(day.signal)
    np.testing.assert_allclose(found[-250:], expected[-250:], atol=0.01 * expected.std())


@pytest.mark.parametrize("seconds", [1, 10])
@pytest.mark.parametrize("filling", [np.nan, 0, 187_500])
def test_an_outage_is_told_and_over_within_three_seconds(decoder, day, filling, seconds):
    signal = np.where((TIME >= 20) & (20 + seconds > TIME), filling, day.signal)
    with pytest.warns(DataWarning, match=r"From 20\.\d s, most channels") as told:
        found = decoder.predict(signal)
    assert len(told) == 1
    expected, later = decoder.predict(day.signal), decoder.frame_times(len(found)) > 23 + seconds
    assert np.abs(found - expected)[later].max() < 0.2 * expected.std()


@pytest.mark.parametrize("filling", [0, 187_500])
def test_an_outage_is_not_trained_on(filling):
    recording = harsh_recording().crop(0, 50)
    signal = np.where((TIME >= 10) & (TIME < 30), filling, recording.signal)
    with pytest.warns(DataWarning, match=r"from 9\.\d to 30\.\d s. That span is left out"):
        outcome = outcome_of(replace(recording, signal=signal), "model=linear", "split=none")
    assert outcome.validation["mean_r"] > 0
    assert outcome.decoder.extractor.repair.model.limits["reach"].max() < 187_500


def test_every_channel_that_is_said_to_be_replaced_is():
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((6000, 96)) + 2 * rng.standard_normal((6000, 1))
    recording = Recording(signal=signal, sfreq=200, targets=rng.standard_normal(6000))
    options = ["model.folds=2", "model.penalty=ridge", "features.spatial=none"]
    decoder, dead = flextorch.fit(recording, "linear", overrides=options), np.arange(96) < 22
    with pytest.warns(DataWarning, match="Channels ch1, .*, ch22 are bad"):
        at_zero, at_three = (decoder.predict(np.where(dead, value, signal)) for value in (0, 3))
    np.testing.assert_allclose(at_zero[-300:], at_three[-300:], atol=1e-4 * at_zero.std())


@pytest.mark.parametrize(
    ("how", "cause"), [("dead", "flat"), ("railed", "flat"), ("loose", "noisy")]
)
def test_a_broken_electrode_is_named_once_and_replaced(decoder, day, how, cause):
    with pytest.warns(DataWarning, match=f"ch6 is {cause}.* from 0.0 s") as told:
        found = scores(decoder, day, broken(day.signal, how))
    assert len(told) == 1
    assert (scores(decoder, day) - found < [0.12, 0.4]).all()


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


@pytest.mark.parametrize(
    "change",
    [lambda x: 4 * x, lambda x: x + hum(59.8), lambda x: broken(x, "loose", slice(3000, 9000))],
    ids=["gain", "mains", "loose"],
)
def test_reviews_in_a_batch_find_what_they_find_hop_by_hop(decoder, day, change):
    rows = torch.from_numpy(change(day.signal)[:12_000].astype(np.float32))
    repair, state, outputs, logs = decoder.extractor.repair, None, [], {}
    for hop in rows.split(repair.period // 2):
        y, state = repair(hop, state)
        outputs.append(y)
        logs[int(state.log[-1, 0])] = state.log[-1]
    whole, state = repair(rows)
    assert state.log[:, 1:].any()
    torch.testing.assert_close(state.log, torch.stack([*logs.values()][1:]), atol=1e-4, rtol=1e-3)
    torch.testing.assert_close(whole, torch.cat(outputs), atol=1e-3 * whole.std(), rtol=0)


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


@pytest.fixture(scope="module")
def features():
    rng, grip = np.random.default_rng(0), (np.arange(4000) // 40 % 4 == 0)[:, None]
    x = np.exp(rng.standard_normal((4000, 12, 2)) / 2 + (grip * (np.arange(12) < 4))[..., None])
    recording = Recording(features=x, targets=grip, sfreq=20)
    return recording, flextorch.fit(recording.crop(0, 150), "linear")


def test_the_level_of_ready_features_is_left_alone(features):
    recording, decoder = features
    held = recording.features[recording.targets[:, 0] > 0]
    for x in (held, 16 * held):
        np.testing.assert_array_equal(decoder.extractor.run(torch.from_numpy(x)), x)
    assert decoder.predict(held)[-200:].mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("value", "cause"), [(0, "flat"), (np.nan, "flat"), (1e6, "noisy|flat")])
def test_a_broken_channel_of_features_is_masked(features, value, cause):
    recording, decoder = features
    day = recording.crop(150, 200)
    x = np.where(np.arange(12)[:, None] == 1, value, day.features)
    with pytest.warns(DataWarning, match=f"ch2 is ({cause})"):
        assert (scores(decoder, day) - scores(decoder, replace(day, features=x)) < [0.1, 0.2]).all()


def test_real_later_days_pass_unchanged(real_data):
    first, *later = (
        flextorch.read(real_data / f"armband/person2_session{number}.npz") for number in (1, 2, 3)
    )
    with pytest.warns(DataWarning, match="NaN"):
        days = [flextorch.read(real_data / f"wrist_days/2012-{d}.npz") for d in ("07-18", "08-23")]
    for training, sessions in ((first, later), (days[0].crop(0, 200), days[1:])):
        options = ["model.folds=2", "model.penalty=ridge", "features.spatial=none"]
        decoder = flextorch.fit(training, "linear", overrides=options)
        for session in sessions:
            rows = decoder.rows(session)[:, decoder.signature.kept]
            assert torch.equal(decoder.extractor.repair.run(rows), rows)
            assert decoder.check(session.crop(0, 60))["verdict"] != "untrusted"
