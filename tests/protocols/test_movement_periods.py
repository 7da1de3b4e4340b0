import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from scipy import stats

import flextorch
from flextorch.configuration.building import build
from flextorch.configuration.choices import Choices
from flextorch.configuration.composing import compose_config
from flextorch.frames import Axes, Frames
from flextorch.protocols.movement_periods import compare
from tests.support import outcome_of, small_recording

FAST = "experiment=wang2011", "protocol.folds=2", "model.folds=2", "model.particles=100"


def two_fingers():
    whole = small_recording(160.0)
    return replace(whole, targets=whole.targets[:, :2], target_names=["thumb", "index"])


@cache
def trained():
    return outcome_of(two_fingers(), *FAST)


def test_a_period_has_its_margins_and_bridges_short_pauses_only():
    y = torch.zeros(400, 1)
    y[50:60] = y[71:80] = y[200:210] = y[245:250] = 1
    frames = Frames(y[..., None], y, (400,), Axes(10.0, [], [], ["thumb"]))
    for margin, expected in (1, [40, 90, 190, 220, 235, 260]), (0, [50, 80, 200, 210, 245, 250]):
        config = compose_config(["experiment=wang2011", f"protocol.margin={margin}"])
        periods = build(config["protocol"], "protocol").periods(frames, Choices())[:, 0]
        assert (periods.diff().nonzero()[:, 0] + 1).tolist() == expected


def test_the_comparison_is_over_folds_and_the_test_over_fingers():
    errors = np.random.default_rng(0).random((3, 5, 2))
    scores = compare(errors, "pace", ["a", "b", "c"])
    assert scores["pace"]["mse"]["b"]["max"] == errors[1, :, 0].max()
    assert scores["snds"]["mse"]["c"]["min"] == errors[2, :, 1].min()
    gain = (errors[..., 0] - errors[..., 1]).mean(1)
    assert scores["t_test"]["p"] == pytest.approx(
        2 * stats.t.sf(abs(gain.mean()) / stats.sem(gain), 2)
    )


def test_the_figures_are_plain_json_and_those_of_the_predictions():
    outcome = trained()
    scores, tested = json.loads(json.dumps(outcome.test["movement_periods"])), outcome.predictions
    assert 0.1 < np.isfinite(tested.target).mean() < 0.4
    assert np.isfinite(tested.prediction).all()
    for model, decoded in (("pace", tested.details["observation"]), ("snds", tested.prediction)):
        expected = np.nanmean((decoded - tested.target) ** 2)
        assert scores[model]["mean_mse"] == pytest.approx(expected, rel=0.05)
    assert outcome.test["mean_r"] > 0.3
    assert len(outcome.figures()) == 6


def test_its_decoder_is_saved_whole_and_streams(tmp_path):
    trained().decoder.save(tmp_path)
    decoder, signal = flextorch.load(tmp_path), two_fingers().signal[:2000]
    stream = decoder.stream()
    streamed = np.concatenate([stream.push(chunk) for chunk in np.array_split(signal, 70)])
    assert streamed.shape == (99, 2)
    np.testing.assert_allclose(streamed, trained().decoder.predict(signal), atol=1e-4)


def test_a_finger_that_never_moves_is_named():
    recording = two_fingers()
    with pytest.raises(flextorch.InputError, match="periods of index"):
        outcome_of(replace(recording, targets=recording.targets * [1, 0]), *FAST)


def test_a_bad_span_is_neither_fitted_on_nor_scored():
    recording, outcomes = replace(two_fingers(), bad_spans=[(40.0, 60.0)]), []
    for junk in (0.0, 9.0):
        signal, targets = recording.signal.copy(), recording.targets.copy()
        signal[40 * 400 : 60 * 400] *= junk
        targets[40 * 25 : 60 * 25] = junk
        spoiled = replace(recording, signal=signal, targets=targets)
        outcomes.append(outcome_of(spoiled, *FAST, "model.inference=grid", "model.grid=8"))
    first, second = (outcome.predictions for outcome in outcomes)
    np.testing.assert_array_equal(first.prediction, second.prediction)
    assert not ((first.time >= 40) & (first.time < 60)).any()
    known = np.isfinite(first.target[:, 0])
    glove = np.interp(first.time, np.arange(len(targets)) / 25, recording.targets[:, 0])
    np.testing.assert_allclose(first.target[known, 0], glove[known], atol=1e-4)
