from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

import flextorch
from flextorch import DataWarning, InputError
from flextorch.configuration.effect import warn_without_effect
from flextorch.evaluation.splits import Holdout, KFold, NoSplit
from flextorch.numerics.selection import forward_selection
from flextorch.runs import experiment
from flextorch.runs.labels import job_label
from tests.support import config_of, outcome_of, small_recording

LINEAR = "model=linear", "model.folds=2", "model.penalty=ridge", "model.strength=0.1"


def test_train_seconds_cuts_the_training_span_from_its_start(make):
    recordings = [make(0)]
    (held,) = Holdout(1 / 3, "last", 2.0, train_seconds=20).partitions(recordings)
    assert (held.train, held.test) == ([(38, 58)], (60, 90))
    middle = KFold(3, 2.0, train_seconds=40).partitions(recordings)[1]
    assert (middle.train, middle.test) == ([(16, 28), (62, 90)], (30, 60))
    with pytest.warns(DataWarning, match="no effect: the training span has only 90 s"):
        assert NoSplit(train_seconds=100).partitions(recordings)[0].train == [(0, 90)]
    kept = NoSplit(train_seconds=9).last_trials(4.0 * np.arange(6), np.arange(6) != 4)
    assert np.flatnonzero(kept).tolist() == [3, 5]


@pytest.mark.parametrize("seed", range(3))
def test_forward_selection_agrees_with_refitting_every_candidate(seed):
    rng = np.random.default_rng(seed)
    x = (rng.standard_normal((60, 18)) @ rng.standard_normal((18, 18))).reshape(60, 6, 3)
    x, y = x - x.mean(0), rng.standard_normal((60, 2))

    def loss(groups):
        columns = x[:, groups].reshape(60, -1)
        ridge = Ridge(60 * 0.5, fit_intercept=False).fit(columns, y)
        return ((ridge.predict(columns) - y) ** 2).sum() / 60 + 0.5 * (ridge.coef_**2).sum()

    expected = []
    for _ in range(5):
        expected.append(min(set(range(6)) - set(expected), key=lambda g: loss([*expected, g])))
    assert forward_selection(torch.tensor(x), torch.tensor(y), 5, 0.5).tolist() == expected


def test_electrodes_are_chosen_on_the_training_span_and_resolve_to_the_same_decoder(make):
    recording, options = make(0), (*LINEAR, "features.electrodes=2")
    recording.features[600:, 9, :] += 2 * recording.targets[600:, :1]
    outcome = outcome_of(recording, *options)
    first, second = outcome.choices.made["features.electrodes"].value
    assert (first in ("ch3", "ch4"), second) == (True, "ch6")
    assert outcome.decoder.extractor.bad == []
    resolved = outcome.choices.applied(config_of(options))
    again = experiment.train([recording], resolved, experiment.runner_for(resolved, None))
    np.testing.assert_array_equal(again.predictions.prediction, outcome.predictions.prediction)


def test_choosing_electrodes_does_not_flatter_the_validation_score(make):
    noise = make(1, seconds=60, channels=200, strength=0)
    options = *LINEAR, "split=none", "features.kinds=lmp"
    chosen = outcome_of(noise, *options, "features.electrodes=6")
    names = ",".join(chosen.choices.made["features.electrodes"].value)
    flattered = outcome_of(noise, *options, f"features.electrodes=[{names}]")
    assert chosen.validation["mean_r"] < 0.1 < 0.2 < flattered.validation["mean_r"]


def test_kinds_of_ready_features_are_kept_alone(make):
    recording = make(0)
    decoder = flextorch.fit(recording, overrides=[*LINEAR, "features.kinds=[LOG_*_1??]"])
    assert decoder.extractor.kind_names == ["log_75_115", "log_125_160"]
    other = replace(recording, features=recording.features * [-1, -1, -1, -1, 1, 1])
    np.testing.assert_array_equal(decoder.predict(other), decoder.predict(recording))
    columns = {"features": recording.features[:, 2], "channel_names": recording.feature_names}
    flat = flextorch.fit(replace(recording, **columns), overrides=[*LINEAR, "features.kinds=*115"])
    assert flat.signature.kept == [4]
    with pytest.raises(InputError, match=r"'gamma', which matches no kind .* log_line_length, lmp"):
        flextorch.fit(recording, overrides=[*LINEAR, "features.kinds=[lmp,gamma]"])


@pytest.mark.filterwarnings("ignore::flextorch.DataWarning")
@pytest.mark.parametrize("raw", [True, False], ids=["signal", "features"])
def test_a_narrowed_decoder_saves_streams_and_calibrates(raw, make, cli):
    recording = small_recording() if raw else make(0)
    kinds = "features.kinds=[70-130,lmp]" if raw else "features.kinds=[log_75_115]"
    flextorch.fit(recording, overrides=[*LINEAR, "features.electrodes=3", kinds]).save(".")
    decoder, start = flextorch.load("."), recording.crop(0, 4).data
    expected, stream = decoder.predict(start), decoder.stream()
    streamed = np.concatenate([stream.push(chunk) for chunk in np.array_split(start, 7)])
    np.testing.assert_allclose(streamed, expected, atol=1e-4)
    others = start.copy()
    others[:, decoder.signature.unused] = 0
    np.testing.assert_array_equal(decoder.predict(others), expected)
    calibrated = flextorch.calibrate(decoder, recording.crop(0, 60))
    assert calibrated.signature.kept == decoder.signature.kept
    assert calibrated.evaluate(recording)["mean_r"] > 0.4


def test_options_without_effect_are_named(make):
    idle = ["features.bands=[[70,115]]", "+made_up=1", "cues.coupling=0.1", "model.l1_ratio=0.2"]
    given = [*LINEAR, *idle, "features.kinds=lmp", "features.margin=3", "+n=2", "seed=${n}"]
    with pytest.warns(DataWarning, match="has no effect"):
        said = warn_without_effect(given, config_of(given), [make(0)])
    assert {own.split()[0] for own in said} == {own.split("=")[0].strip("+") for own in idle}
    given = ["features.bands=[[70,115]]"]
    assert warn_without_effect(given, config_of(given), [small_recording()]) == []


def test_a_job_is_named_by_what_varies():
    given = ["model=lwr", "data.path='/a b/s1.npz'", "model.gate.focus=0.7534542", "seed=1"]
    given += ["model.regression.focus=0.5", "features.kinds=[a*,b]"]
    varied = ["data.path", "model.gate.focus", "model.regression.focus", "features.kinds"]
    assert job_label(given, varied) == "path=s1.npz,gate.focus=0.753,regression.focus=0.5,kinds=a+b"
