"""Scores that are good or bad for a wrong reason, and the remedies that the warnings name."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

import flextorch
from flextorch import Events, InputError, Recording
from flextorch.evaluation import controls
from flextorch.evaluation.splits import ByTrials
from flextorch.frames import Axes, Frames
from flextorch.training.probe import Probe
from tests.mishaps import FINGERS, RATE, brain, hand, recorded
from tests.support import metrics_of, outcome_of, save_npz

QUICK = ("model=linear", "model.folds=3", "features.spatial=none", "features.repair=false")
HAND = hand()


def failed(outcome):
    return {key: own.warning for key, own in outcome.controls.items() if own.passed is False}


def test_a_sound_recording_passes_every_control():
    asked = outcome_of(recorded(brain(HAND), HAND), *QUICK).controls
    assert [own.passed for own in asked.values()] == [True] * 4
    assert asked["delay"].values["lag"] == pytest.approx(
        0.01, abs=0.04
    )  # Half a window, less 50 ms.
    assert asked["common"].values["common_r"] < 0.5 < 0.8 < asked["common"].values["r"]


@pytest.mark.parametrize("ready", [False, True])
def test_sensors_among_the_inputs_are_named(ready):
    drift = np.linspace(0, 300, len(HAND))[:, None]
    sensors = drift - 200 * HAND[:, :2] + 0.6 * brain(HAND, 0, seed=5)[:, :2]
    recording = recorded(np.c_[brain(HAND, 0), sensors], HAND)
    if ready:
        rows = recording.signal.reshape(-1, 40, 11).mean(1)
        recording = replace(recording, signal=None, features=rows, sfreq=RATE / 40)
    with pytest.warns(flextorch.DataWarning, match=r"data.exclude=\[ch10,ch11\]"):
        assert list(failed(outcome_of(recording, *QUICK))) == ["follows"]


def test_a_burst_that_all_channels_share_is_found():
    rng = np.random.default_rng(1)
    burst = 60 * HAND.sum(1, keepdims=True) * rng.normal(size=(len(HAND), 1)) * rng.normal(size=9)
    outcome = outcome_of(recorded(brain(HAND, 0) + burst, HAND), *QUICK)
    assert list(failed(outcome)) == ["common"]


@pytest.mark.parametrize("seconds", [0.7, -1.5])
def test_the_delay_that_a_warning_gives_mends_the_score(tmp_path, seconds):
    late = recorded(np.roll(brain(HAND), round(seconds * RATE), 0), HAND)
    (warning,) = failed(outcome_of(late, *QUICK)).values()
    found = float(re.search(r"data.target_delay=(\S+)\.$", warning)[1])
    assert found == pytest.approx(seconds, abs=0.05)
    mended = outcome_of(
        flextorch.read(save_npz(tmp_path / "a.npz", late), target_delay=found), *QUICK
    )
    assert not failed(mended)
    assert mended.test["mean_r"] > 0.8


def test_a_person_may_follow_steps_late():
    steps = (HAND > 0.3).astype(float)
    late = recorded(np.roll(brain(steps), RATE // 2, 0), steps)
    assert not failed(outcome_of(late, *QUICK))


@pytest.mark.usefixtures("no_figures")
def test_blocks_are_warned_of_everywhere_and_a_split_by_trials_suits_them(cli):
    fingers = hand(in_blocks=True)
    save_npz("blocks.npz", recorded(brain(fingers), fingers), target_names=FINGERS)
    train = "train", "data=file", "data.path=blocks.npz", *QUICK
    found = "middle in training; thumb, index in the test"
    assert found in cli(*train, "run_dir=runs/a")[2]
    assert found in metrics_of("runs/a")["controls"]["moves"]["warning"]
    page = Path("runs/a/report.html").read_text("utf-8")
    assert "<h2>Controls</h2>" in page
    assert found in page
    assert found in cli("compare", "runs")[1]
    assert found in cli("compare", "runs", "--format", "csv")[1]

    assert "warning" not in cli(*train, "split=trials", "run_dir=b")[2]
    assert metrics_of("b")["test"]["mean_r2"] > 0.6
    spans = metrics_of("b")["protocol"]["split"]["test_spans"]
    np.testing.assert_allclose(spans, [(16, 24), (40, 48), (64, 72)], atol=0.7)


def test_a_split_by_trials_keeps_its_gap_and_whole_cues():
    cues = Events(np.arange(12) * 5.0, ["a"] * 6 + ["b"] * 6, 2.0)
    recording = Recording(features=np.zeros((600, 2)), sfreq=10, cues=cues)
    (partition,) = ByTrials(1 / 3, 2.0).partitions([recording])
    assert partition.tests == [(20, 30), (50, 60)]
    assert partition.train == [(0, 15), (34.5, 45)]
    with pytest.raises(InputError, match="no movement with two trials"):
        ByTrials(1 / 3, 2.0).partitions([replace(recording, cues=None, targets=np.ones(600))])


def test_a_target_that_never_moves_is_not_blamed_on_blocks():
    control = controls.moves(["a", "b"], np.array([[1.0, 0.0]]), np.array([0.5, 0.0]))
    assert "b in training; b in the test" in control.warning
    assert "split=trials" not in control.warning
    stopped = controls.moves(["a", "b"], np.ones((1, 2)), np.zeros(2))
    assert "a, b in the test. Check the sensor" in stopped.warning


def test_the_probes_r_of_each_target_is_that_of_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 4))
    x = (x - x.mean(0)) / x.std(0)
    y = x @ rng.normal(size=(4, 3)) + rng.normal(size=(300, 3)) * [1, 2, 4]
    tensors = torch.tensor(x[..., None]).float(), torch.tensor(y).float()
    folds = Frames(*tensors, (300,), Axes(10, [], [], [])).folds(3)
    pooled = np.zeros_like(y)
    for train, test in zip(folds.train.numpy(), folds.held_out.numpy(), strict=False):
        pooled[test] = Ridge(0.3 * train.sum()).fit(x[train], y[train]).predict(x[test])
    expected = np.diag(np.corrcoef(pooled.T, y.T), 3)
    np.testing.assert_allclose(Probe.of(*tensors, folds).r_of_each(0.3), expected, atol=1e-3)


@pytest.mark.parametrize("name", ["monkey_fingers/2022-06-13.npz", "finger_emg/run2.npz"])
@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
def test_real_recordings_pass(real_data, name):
    assert not failed(outcome_of(flextorch.read(real_data / name), *QUICK))
