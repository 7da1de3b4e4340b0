"""Outages, dead channels, gains and holds at random times and in random chunks."""

import re
from functools import cache

import numpy as np
import pytest

import flextorch
from flextorch import Recording
from flextorch.export.engine import Exported
from flextorch.export.file import exported

SFREQ, SECONDS, CHANNELS = 200, 20, 8
SIZE = re.compile(r"[\d.e+]+(?=( times|%))")
KINDS = "nan", "zero", "frozen", "railed", "dead", "gain", "hold"


def signal_for(grip, seed):
    """Two channels grow louder with the grip and one shifts, under noise that all share."""
    rng = np.random.default_rng(seed)
    own = rng.standard_normal((len(grip), CHANNELS)) * (1 + grip[:, None] * (np.arange(8) < 2))
    own[:, 2] += grip
    return (own + 3 * rng.standard_normal((len(grip), 1))).astype(np.float32)


@cache
def trained():
    grip = (np.arange(80 * SFREQ) // (2 * SFREQ) % 3 == 0).astype(float)
    recording = Recording(signal=signal_for(grip, 0), sfreq=SFREQ, targets=grip)
    return flextorch.fit(recording, "linear", overrides=["model.folds=2"])


def scene(events):
    """The signal as it should be, and as it comes."""
    spans = [slice(round(a * SFREQ), round((a + b) * SFREQ)) for _, a, b, _ in events]
    grip = np.zeros(SECONDS * SFREQ)
    for (kind, *_), rows in zip(events, spans, strict=True):
        grip[rows.start :] = 1 if kind == "hold" else grip[rows.start :]
    sound = signal_for(grip, 1)
    faulty = sound.copy()
    for (kind, _, _, channel), rows in zip(events, spans, strict=True):
        fillings = {"nan": np.nan, "zero": 0, "frozen": faulty[rows.start], "railed": 187_500}
        if kind in fillings:
            faulty[rows] = fillings[kind]
        elif kind == "dead":
            faulty[rows, channel] = 0
    # The last gain stays.
    gains = [(r.start, 3 + e[3]) for e, r in zip(events, spans, strict=True) if e[0] == "gain"]
    for start, factor in gains[-1:]:
        faulty[start:] *= factor
    return sound, faulty


def test_the_output_is_finite_recovers_and_is_the_same_in_every_engine(subtests):
    """One test for all seeds, so that no second worker has to repeat the export."""
    decoder = trained()
    export = Exported(exported(decoder)[0], "the export")
    for seed in range(16):
        with subtests.test(seed=seed):
            check_scene(decoder, export, seed)


def check_scene(decoder, export, seed):
    rng = np.random.default_rng(seed)
    events = [
        (kind, rng.uniform(0, 10), rng.uniform(0.1, 4), rng.integers(CHANNELS))
        for kind in rng.choice(KINDS, 4)
    ]
    sound, faulty = scene(events)
    said = [], [], []
    whole = decoder.open(said[0].append).push(faulty)
    assert np.isfinite(whole).all()

    cuts = np.sort(rng.integers(0, len(faulty), 30))
    for engine, told in zip((decoder, export), said[1:], strict=True):
        stream = engine.open(told.append)
        found = np.concatenate([stream.outputs(chunk) for chunk in np.split(faulty, cuts)])
        np.testing.assert_allclose(found[..., 0], whole, atol=5e-3)
        assert [SIZE.sub("", text) for text in told] == [SIZE.sub("", text) for text in said[0]]
        # A size may be rounded either way, in its third digit or to a whole percent.
        for ours, expected in zip(
            *(SIZE.finditer(" ".join(own)) for own in (told, said[0])), strict=True
        ):
            leeway = {"rel": 0.011} if ours[1] == " times" else {"abs": 1}
            assert float(ours[0]) == pytest.approx(float(expected[0]), **leeway)

    late = decoder.frame_times(len(whole)) > 3 + max(start + span for _, start, span, _ in events)
    assert np.abs(whole - decoder.predict(sound))[late].mean() < 0.08


@pytest.mark.parametrize("grip", [0, 1], ids=["rest", "grip"])
def test_minutes_of_one_state_are_not_adapted_away(grip):
    outputs = trained().predict(signal_for(np.full(240 * SFREQ, grip), 2))
    early, late = outputs[50:500].mean(), outputs[-500:].mean()
    assert late == pytest.approx(early, abs=0.05)
    assert late == pytest.approx(grip, abs=0.2)
