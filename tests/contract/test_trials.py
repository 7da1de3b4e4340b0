"""What every classifier of trials promises."""

import copy
import json
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import flextorch
from flextorch import DataWarning, Events, InputError
from flextorch.configuration.composing import compose_config
from flextorch.datasets.imagery import simulate
from flextorch.evaluation.trials import TrialClassification
from tests.support import outcome_of, save_npz

NAMES = sorted(path.stem for path in Path(flextorch.__file__).parent.glob("conf/model/*.yaml"))
MODELS = [
    f"model={n}" for n in NAMES if compose_config([f"model={n}"])["protocol"]["name"] == "trials"
]
CASES = [*MODELS, "model=tangent model.bands=[[8,13],[13,30]] model.lags=[0.02]"]
RECORDING = simulate(451.0, 6, 100.0, seed=0)
RUNS = [RECORDING.crop(start, start + 150) for start in (0, 150, 300)]

each_case = pytest.mark.parametrize("case", CASES)
each_model = pytest.mark.parametrize("case", MODELS)


@cache
def trained(case):
    return outcome_of(RUNS, *case.split())


def shuffled(run, seed=0):
    labels = np.random.default_rng(seed).permutation(run.events.labels)
    return replace(run, events=Events(run.events.onsets, labels))


@each_case
def test_it_learns_and_predicts_every_trial(case):
    outcome = trained(case)
    assert outcome.test["accuracy_interval"][0] > 0.5
    assert_allclose(outcome.predictions.time, RECORDING.events.onsets)
    assert_allclose(outcome.predictions.prediction.sum(1), 1, rtol=1e-5)
    assert_array_equal(
        outcome.predictions.target, np.array(RECORDING.events.labels) == "right_hand"
    )


@each_case
def test_held_out_labels_and_trials_change_no_prediction(case):
    """With the same seed, so this also holds that a run can be repeated exactly."""
    signal = RUNS[2].signal.copy()
    signal[7500:] *= 30
    other = outcome_of([*RUNS[:2], shuffled(replace(RUNS[2], signal=signal))], *case.split())
    expected = trained(case).predictions.prediction
    assert_array_equal(other.predictions.prediction[60:75], expected[60:75])
    assert not np.allclose(other.predictions.prediction[:60], expected[:60])


@each_model
def test_chance_on_shuffled_labels(case):
    test = outcome_of([shuffled(run, i) for i, run in enumerate(RUNS)], case).test
    assert abs(test["accuracy"] - 0.5) < 0.15


@each_model
def test_three_classes(case):
    outcome = outcome_of(simulate(600.0, 6, 100.0, 1, n_classes=3), case, "split=holdout")
    assert outcome.predictions.prediction.shape == (40, 3)
    assert outcome.test["accuracy"] > outcome.test["accuracy_chance"]


@each_model
@pytest.mark.parametrize("gain", [1e-6, 1e4])
def test_neither_unit_nor_seed_matters(case, gain):
    other = outcome_of([replace(r, signal=r.signal * gain) for r in RUNS], case, "seed=1")
    assert_allclose(other.predictions.prediction, trained(case).predictions.prediction, atol=0.02)


@each_model
def test_rank_deficient_data(case):
    signal = RECORDING.signal - RECORDING.signal.mean(1, keepdims=True)
    signal = np.column_stack([signal, signal[:, 1], 0 * signal[:, 1]])
    signal[:500], signal[700:710] = 0, np.nan
    outcome = outcome_of(replace(RECORDING, signal=signal, channel_names=[]), case)
    assert outcome.decoder.extractor.dropped == [(6, "duplicate"), (7, "flat")]
    assert np.isfinite(outcome.predictions.prediction).all()
    assert outcome.test["accuracy"] > 0.55


@each_case
def test_a_loaded_decoder_takes_recordings_and_arrays(case, tmp_path):
    trained(case).decoder.save(tmp_path)
    decoder, run = flextorch.load(tmp_path), RUNS[0]
    expected = trained(case).decoder.predict(run)
    names = [f" {name.lower()}." for name in run.channel_names[::-1]]
    assert_array_equal(
        decoder.predict(replace(run, signal=run.signal[:, ::-1], channel_names=names)), expected
    )
    array = np.stack([run.signal[round(100 * t) + 50 :][:300] for t in run.events.onsets])
    assert_array_equal(decoder.predict(array), expected)
    assert decoder.predict(array[:0]).shape == (0, 2)
    with pytest.raises(InputError, match="trials, 300 samples, 6 channels"):
        decoder.predict(run.signal)
    with pytest.raises(InputError, match="whole trials"):
        decoder.stream()
    with pytest.raises(InputError, match="no events"):
        decoder.predict(replace(run, events=None))


@each_case
def test_a_trial_is_classified_alone_in_any_batch(case):
    decoder = trained(case).decoder
    trials = RECORDING.signal[:45_000].reshape(-1, 300, 6)
    many = decoder.predict(np.concatenate([trials[::-1], trials, trials]))
    assert_allclose(many[-150:], many[:150][::-1], atol=1e-4)
    assert_allclose(decoder.predict(trials[-1:]), many[-1:], atol=1e-4)


@each_model
def test_a_recording_in_volts_is_converted(case):
    decoder, run = trained(case).decoder, RUNS[0]
    with pytest.warns(DataWarning, match="another unit"):
        converted = decoder.predict(replace(run, signal=run.signal * 1e-6))
    assert_allclose(converted, decoder.predict(run), atol=0.02)


def test_loading_needs_no_lightning(tmp_path):
    trained(CASES[-1]).decoder.save(tmp_path)
    code = (
        "import sys, flextorch; flextorch.load(sys.argv[1]); assert 'lightning' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)


@each_case
def test_the_meta_device(case):
    decoder = copy.deepcopy(trained(case).decoder).to("meta")
    x = torch.empty(4, *decoder.row_shape, device="meta")
    assert decoder.model(decoder.extractor(x)[0])[0].shape == (4, 2)
    with torch.device("meta"):
        outcome = outcome_of(RUNS, *case.split(), "test=false")
    assert_array_equal(outcome.decoder.predict(RUNS[0]), trained(case).decoder.predict(RUNS[0]))


def test_without_a_test_only_training_trials_are_scored(monkeypatch):
    scored, score = [], TrialClassification.score
    monkeypatch.setattr(TrialClassification, "score", lambda s, p: scored.append(p) or score(s, p))
    outcome = outcome_of(RECORDING, "model=tangent", "split=holdout", "test=false")
    assert (outcome.test, outcome.predictions) == (None, None)
    assert [part.time.max() < 301 for part in scored] == [True]
    assert outcome.validation["accuracy"] > 0.6


def test_one_recording_gets_stratified_contiguous_folds():
    tested = outcome_of(RECORDING, "model=xcorr").predictions
    for label in (0, 1):
        assert_array_equal(tested.details["fold"][tested.target == label], np.arange(5).repeat(9))


def test_a_trial_that_overlaps_a_test_trial_is_not_trained_on():
    with pytest.warns(DataWarning, match="1 trial"):
        outcome = outcome_of(RECORDING, "model=xcorr", "split=holdout", "trials.window=[0,6]")
    assert outcome.chosen["training_trials"] == 59


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("trials.events=[left_hand,up]", r"belongs to up .*left_hand \(45\)"),
        ("trials.events=[left_hand]", "two classes"),
        ("trials.window=[2,1]", "trials.window"),
        ("trials.band=[8,70]", "trials.band.*50 Hz"),
        ("model.reference=Oz", "Oz.*Fp1, C3"),
    ],
)
def test_bad_options(option, message):
    with pytest.raises(InputError, match=message):
        outcome_of(RECORDING, "model=xcorr", option)


def test_fit_trains_on_everything():
    assert flextorch.fit(RUNS[0], model="tangent").evaluate(RUNS[1])["accuracy"] > 0.7


def test_a_file_with_events_from_training_to_comparison(cli, no_figures):
    save_npz(
        "a.npz", RUNS[0], event_onsets=RUNS[0].events.onsets, event_labels=RUNS[0].events.labels
    )
    assert cli("train", "model=tangent", "data=file", "data.path=a.npz", "run_dir=run")[0] == 0
    assert cli("predict", "run", "a.npz", "-o", "out.csv")[0] == 0
    assert np.loadtxt("out.csv", delimiter=",", skiprows=1).shape == (30, 3)
    accuracy = json.loads(Path("run/metrics.json").read_text())["test"]["accuracy"]
    assert f"{accuracy:.3f}" in cli("compare", "run")[1]


def test_a_model_alone_runs_on_simulated_imagery(cli):
    status, out, _ = cli(
        "train", "model=xcorr", "data.duration=60", "data.sfreq=200", "run_dir=run"
    )
    assert status == 0
    assert all(word in out for word in ("sensitivity", "specificity", "Chance", "simulated"))
    assert "Held-out trials" in Path("run/report.html").read_text()
