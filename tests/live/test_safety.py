"""While the output cannot be trusted it is at rest, and at no other time."""

import threading
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import flextorch
from flextorch.cleaning.faults import Fault
from flextorch.decoding.levels import levels_of
from flextorch.export.engine import Exported
from flextorch.live import feed
from flextorch.live.channels import channel_states
from flextorch.live.description import Layout
from flextorch.live.guard import Guard
from flextorch.live.lsl import Chunk
from flextorch.live.relay import Relay
from tests.support import small_recording

SIGNAL = small_recording().signal[:4000]
TESTS = Path(__file__).parents[1]


def guarded(engine, rows, unit_range=False):
    """The frames' times, main outputs and status."""
    guard = Guard(Relay(engine, lambda _: None), unit_range)
    pieces = guard.push(Chunk(rows, np.arange(len(rows)) / engine.signature.sfreq, rows))
    frames = [(f.stamp, f.outputs[:, 0], not f.doubt) for _, f in pieces if f]
    return tuple(map(np.array, zip(*frames, strict=True)))


@pytest.mark.parametrize(
    ("value", "channels", "within"),
    [(0.0, 9, 0.0), (np.nan, 9, 0.03), (32767.0, 5, 0.03), (0.0, 3, 0.03)],
    ids=["zeros", "missing", "most railed", "a third dead"],
)
@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_an_outage_gives_the_rest_level_and_status_0(decoder, value, channels, within):
    signal = SIGNAL.copy()
    signal[810:2410, decoder.signature.kept[:channels]] = value
    times, outputs, trusted = guarded(decoder, signal)
    assert trusted[(times < 2.025) | (times > 9.1)].all()
    assert not trusted[(times >= 2.025 + within) & (times < 8)].any()
    assert (outputs[~trusted] == np.float32(levels_of(decoder).rest)).all()
    np.testing.assert_allclose(outputs[trusted], decoder.predict(signal)[trusted], atol=1e-3)


def test_what_only_the_repair_can_tell_is_doubted_once_it_has(decoder):
    signal, noise = SIGNAL.copy(), np.random.default_rng(0).standard_normal((3200, 3))
    signal[800:, decoder.signature.kept[:3]] += 50 * SIGNAL.std() * noise
    times, _, trusted = guarded(decoder, signal)
    assert trusted[times < 2].all()
    assert not trusted[times > 5].any()


def test_one_dead_channel_and_a_few_missing_values_are_no_outage(decoder):
    signal = SIGNAL * (np.arange(9) != 1)
    signal[100:2000:10] = np.nan
    assert guarded(decoder, signal)[2].all()


def test_a_signal_in_another_unit_is_trusted_only_once_that_is_undone(decoder):
    times, _, trusted = guarded(decoder, SIGNAL * 1000)
    assert not trusted[times < 2].any()
    assert trusted[times > 6].all()


@pytest.mark.parametrize("file", ["v2/decoders/features.onnx", "v3/decoders/features.onnx"])
def test_an_earlier_export_of_ready_features_is_guarded_too(file):
    engine = Exported((TESTS / "released" / file).read_bytes(), file)
    signature, rng = engine.signature, np.random.default_rng(0)
    rows = signature.amplitude * (3 + rng.standard_normal((300, *signature.row_shape)))
    rows[100:] = 0
    _, outputs, trusted = guarded(engine, rows)
    assert trusted[0]
    assert not trusted[100:].any()
    assert (outputs[100:] == np.float32(engine.levels.rest)).all()


def test_the_rest_level_is_the_gloves_and_the_unit_range_starts_there():
    day = small_recording()
    decoder = flextorch.fit(replace(day, targets=1000 + 200 * day.targets), "linear")
    rest = 1000 + 200 * np.median(day.targets, 0)
    np.testing.assert_allclose(levels_of(decoder).rest, rest, atol=20)
    signal = day.signal[:10_000].copy()
    signal[-400:] = 0
    _, outputs, trusted = guarded(decoder, signal, unit_range=True)
    assert outputs.min() == outputs[~trusted].max() == 0
    assert 0.9 < outputs.max() <= 1
    assert np.median(outputs[trusted]) < 0.15


@pytest.mark.parametrize("pattern", ["armband/person1*", "wrist_days/2012-07-1*"])
@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_sound_real_recordings_are_trusted_throughout(real_data, pattern):
    """Both have many values of exactly 0, and the wrist moves both ways from rest."""
    day = flextorch.read(sorted(real_data.glob(pattern))[0])
    decoder = flextorch.fit(day.crop(0, 90), "linear", overrides=["model.folds=2"])
    _, outputs, trusted = guarded(decoder, day.crop(90, 110).data, unit_range=True)
    assert trusted.all()
    assert (np.median(outputs) > 0.3) == pattern.startswith("wrist")


def test_samples_are_pulled_while_the_search_for_a_stalled_stream_goes_on(monkeypatch):
    monkeypatch.setattr(feed, "STALL_SECONDS", -1.0)
    asked, answered, said = threading.Event(), threading.Event(), []
    chunks = [Chunk(*[np.ones(count)] * 3) for count in (0, 0, 5, 0)]

    def is_there():
        asked.set()
        return not answered.wait(60)

    layout = Layout(np.inf, ["a"], [""], [1.0])
    source = SimpleNamespace(name="amp", layout=layout, is_there=is_there)
    source.pull = lambda _: chunks.pop(0)
    stream = feed.Feed(source, None, None)
    assert stream.pull(5, said.append) is None
    assert asked.wait(60)
    assert stream.pull(5, said.append) is None
    assert len(stream.pull(5, said.append).rows) == 5
    answered.set()
    assert ["stalled" in said[0], "is back" in said[1]] == [True, True]


def test_the_operator_sees_what_is_wrong_with_each_channel():
    layout = Layout(400.0, ["a", "b", "c", "d", "e", "TRIG"], [""] * 6, [1e6] * 6)
    raw = np.tile([[1e-6], [-1e-6]], (50, 6)) * [1, 0, np.nan, 1, 1, 0]
    states = channel_states(raw, layout, ["D"], [Fault("e", "noisy", 0, 1)])
    expected = ["good", "flat", "missing", "left out", "noisy, repaired", "other"]
    assert [channel.state for channel in states] == expected
    assert states[0].amplitude == pytest.approx(1)


def test_a_push_after_a_flush_still_warns_of_faults(decoder):
    stream = decoder.stream()
    stream.push(SIGNAL)
    stream.flush()
    with pytest.warns(flextorch.DataWarning, match="ch2 is flat"):
        stream.push(SIGNAL[:2000] * (np.arange(9) != 1))
