"""The verdicts of `check`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import flextorch
from flextorch import Recording
from flextorch.datasets import simulated
from tests.calibration.test_calibrate import TIME, day, with_channel
from tests.support import save_npz


def test_an_unchanged_recording_differs_in_nothing(decoder):
    found = decoder.check(replace(day(), targets=None, target_names=[]))
    assert (found["verdict"], found["differences"]) == ("same", [])


@pytest.mark.parametrize(
    ("change", "channel", "cause"),
    [
        (with_channel(np.zeros_like), "ch6", "flat"),
        (with_channel(lambda x: np.full_like(x, 32767)), "ch6", "railed"),
        (with_channel(lambda x: np.random.default_rng(0).normal(x, 3000)), "ch6", "noisy"),
        (with_channel(lambda x: x + 5000), "ch6", "offset"),
        (lambda x: 4 * x, None, "gain"),
        (lambda x: x + 300 * np.sin(2 * np.pi * 60 * TIME), None, "mains"),
    ],
)
def test_check_names_the_channel_and_the_cause(decoder, change, channel, cause):
    found = decoder.check(replace(day(), signal=change(day().signal)))
    assert [(d["channel"], d["cause"]) for d in found["differences"]] == [(channel, cause)]
    assert found["verdict"] == "repaired"


def test_a_replaced_electrode_does_not_hide_a_change_of_the_whole_day():
    (subject,) = simulated.load(180, 16, 500, 0, high_gamma=3, potential=2)
    decoder, later = (
        flextorch.fit(subject.crop(0, 120), overrides=["model.folds=2"]),
        subject.crop(120, 180),
    )
    rng, living = np.random.default_rng(0), np.arange(16) != 9
    changed = rng.lognormal(0, 0.3, 16) * later.signal + rng.normal(0, 5, later.signal.shape)
    found = [decoder.check(replace(later, signal=x * living)) for x in (later.signal, changed)]
    assert [own["verdict"] for own in found] == ["repaired", "calibrate"]


def test_the_check_command_gives_a_line_and_a_verdict(cli, run):
    signal = day().signal * (np.arange(17) > 5)
    save_npz("day.npz", day(), signal=signal, targets=None, target_sfreq=None)
    status, output, _ = cli("check", run, "day.npz")
    assert status == 0
    assert all(part in output for part in ("ch1: flat", "Verdict: untrusted", "reference"))
    assert json.loads(cli("check", run, "day.npz", "--json")[1])["verdict"] == "untrusted"


def causes(found):
    return [(d["channel"], d["cause"]) for d in found["differences"]]


@pytest.mark.parametrize("signs", [np.ones(17), np.resize([1, -1], 17), np.sign(np.sin(99 * TIME))])
@pytest.mark.filterwarnings("ignore:The values of")
def test_a_railed_amplifier_is_untrusted(decoder, signs):
    found = decoder.check(replace(day(), signal=187_500 * signs + 0 * day().signal))
    assert (found["verdict"], causes(found)) == ("untrusted", [(None, "outage")])


def test_a_stimulators_line_is_not_called_mains(decoder):
    found = decoder.check(replace(day(), signal=day().signal + 50 * np.sin(2 * np.pi * 130 * TIME)))
    assert (None, "mains") not in causes(found)
    assert "130.0 Hz" in found["differences"][causes(found).index((None, "line"))]["detail"]


def test_features_that_throw_the_output_off_call_for_calibration():
    rng, y = np.random.default_rng(0), np.sin(np.arange(4000) / 9)[:, None]
    x = rng.standard_normal((4000, 6)) + y
    decoder = flextorch.fit(Recording(features=x[:3000], targets=y[:3000], sfreq=20), "linear")
    later = (Recording(features=x[3000:] + shift, sfreq=20) for shift in (0, 1))
    assert [decoder.check(own)["verdict"] for own in later] == ["same", "calibrate"]


def test_a_lost_band_is_named_and_is_no_gain(decoder):
    low_passed = replace(
        day(), signal=sosfilt(butter(6, 50, fs=400, output="sos"), day().signal, 0)
    )
    found = decoder.check(low_passed)
    assert found["verdict"] == "calibrate"
    assert (None, "gain") not in causes(found)
    assert "70-130 Hz" in found["differences"][causes(found).index((None, "spectrum"))]["detail"]


def test_where_only_targets_can_tell_it_says_so():
    """The decoder hardly reads the channels that have moved."""
    rng, y = np.random.default_rng(0), np.sin(np.arange(6000) / 9)[:, None]
    x = rng.standard_normal((6000, 12)) + 3 * y * (np.arange(12) < 2)
    decoder = flextorch.fit(Recording(features=x[:4800], targets=y[:4800], sfreq=20), "linear")
    found = decoder.check(Recording(features=x[4800:] + 0.3 * (np.arange(12) >= 2), sfreq=20))
    assert (found["verdict"], causes(found)) == ("calibrate", [(None, "day")])
    assert "only a minute with targets can tell" in found["advice"]


def grid(seconds, seed, coupled=True):
    """32 electrodes at uneven places, which share noise with those nearby."""
    places = np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, 32))
    mixing = np.exp(-np.abs(places - places[:, None])) if coupled else np.eye(32)
    rng = np.random.default_rng(seed)
    signal = rng.standard_normal((200 * seconds, 32)) @ mixing
    return Recording(signal=signal, sfreq=200, targets=rng.standard_normal(len(signal)))


@pytest.fixture(scope="module", params=[True, False], ids=["coupled", "independent"])
def wired(request):
    options = ["model.folds=2", "model.penalty=ridge", "features.spatial=none"]
    return request.param, flextorch.fit(grid(40, 0, request.param), "linear", overrides=options)


@pytest.mark.parametrize(
    ("order", "said"),
    [
        (np.r_[:32], None),
        (np.r_[:16, 31:15:-1], "connector of ch17 to ch32 seems to be reversed"),
        (np.r_[8:16, :8, 16:32], "ch1 to ch8 and of ch9 to ch16 seem to be swapped"),
        (np.r_[:3, 20, 4:20, 3, 21:32], "wires of ch4 and ch21"),
    ],
)
def test_wrong_wiring_is_named_where_the_covariance_tells(wired, order, said):
    coupled, decoder = wired
    later = grid(20, 1, coupled)
    found = decoder.check(replace(later, signal=later.signal[:, order]))
    details = {d["detail"] for d in found["differences"] if d["cause"] == "wiring"}
    if coupled and said:
        assert found["verdict"] == "untrusted"
        assert [said in detail for detail in details] == [True]
    else:
        assert (found["verdict"], details) == ("same", set())
