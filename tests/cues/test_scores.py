import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import uniform_filter1d
from scipy.stats import binomtest, entropy
from sklearn.metrics import confusion_matrix, roc_auc_score

from flextorch import Events
from flextorch.evaluation.cue_scores import bits_a_trial, chance_of_headline, cue_scores
from flextorch.evaluation.cue_targets import RAMP, Delay, best_delay, cue_targets
from flextorch.evaluation.rank_uncertainty import auc_factors
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.task import Predictions

NAMES, DELAY = ["thumb", "index", "middle"], Delay(0.5, 0.7)
ONSETS, TIME = 1 + 4.0 * np.arange(60), np.arange(242 * 20) / 20


def boxes(labels, time=TIME):
    y = np.zeros((len(time), 3))
    for onset, label in zip(ONSETS, labels, strict=False):
        rows = (time >= onset + 0.5) & (time < onset + 2.7)
        y[np.ix_(rows, [NAMES.index(name) for name in label.split("+")])] = 1
    return y


def predictions_of(labels, outputs):
    return Predictions(TIME, outputs, boxes(labels), NAMES, cues=Events(ONSETS, labels, 2))


def scored(labels, outputs):
    predictions = predictions_of(labels, outputs)
    return cue_scores(predictions, Regression().movement(predictions, 0, 1), DELAY)


def test_targets_are_the_delayed_boxes_under_a_moving_average():
    labels, time = ["index", "thumb+middle", "thumb"], np.arange(14_000) / 1000
    smooth = uniform_filter1d(boxes(labels, time), round(1000 * RAMP), 0)
    cues = Events(ONSETS[:3], labels, 2)
    assert_allclose(cue_targets(cues, NAMES, DELAY, time), smooth, atol=0.004)
    coupled = cue_targets(cues, NAMES, DELAY, ONSETS[:3] + 1.5, coupling=0.25)
    assert coupled.tolist() == [[0, 1, 0.25], [1, 0.25, 1], [1, 0, 0]]


@given(st.integers(0, 15), st.integers(-6, 8))
def test_the_search_finds_the_delay_of_clean_targets(onset, longer):
    true, cues = Delay(onset / 10, (onset + longer) / 10), Events(ONSETS[:6], NAMES * 2, 2)

    def y(delay):
        return cue_targets(cues, NAMES, delay, TIME[:520]).ravel()

    found = best_delay(lambda delay: np.corrcoef(y(delay), y(true))[0, 1], 2.0)
    assert_allclose(found, true, atol=0.11)


def test_the_scores_of_trials_agree_with_scikit_learn_and_scipy():
    rng = np.random.default_rng(0)
    cued = rng.choice(NAMES, 60)
    moved = np.where(rng.random(60) < 0.7, cued, rng.choice(NAMES, 60))
    outputs = 0.6 * boxes(moved)
    outputs[TIME < 0.5, 0] = 1
    scores, right = scored(cued, outputs), int((cued == moved).sum())
    assert scores["confusion"] == confusion_matrix(cued, moved, labels=NAMES).tolist()
    assert scores["accuracy"] == right / 60
    assert_allclose(scores["accuracy_interval"], binomtest(right, 60).proportion_ci(0.95, "wilson"))
    assert (scores["onset_delay"], scores["onsets"]) == (pytest.approx(0.5), right)
    assert scores["movement_at_rest"] == pytest.approx(0.5 / (242 - 60 * (2.2 + RAMP)), rel=0.05)
    assert scores["bits_per_minute"] == pytest.approx(bits_a_trial(right / 60, 3) * 3600 / 242)


@given(st.floats(0.51, 1), st.integers(2, 9))
def test_bits_are_the_information_of_a_symmetric_channel(accuracy, count):
    row = [accuracy, *[(1 - accuracy) / (count - 1)] * (count - 1)]
    assert bits_a_trial(accuracy, count) == pytest.approx(np.log2(count) - entropy(row, base=2))
    assert bits_a_trial(0.9 / count, count) == 0


def test_two_fingers_at_once_are_a_class_however_weak_the_outputs():
    cued = ["thumb", "index", "thumb+index"] * 20
    scores = scored(cued, 0.1 * boxes(cued))
    assert scores["classes"] == [*NAMES, "thumb+index"]
    assert scores["accuracy"] == 1


def test_a_decoder_that_knows_only_when_does_not_beat_chance():
    rng, task = np.random.default_rng(1), Regression()
    cued = rng.choice(NAMES, 60)
    noise = 0.3 * rng.standard_normal((len(TIME), 3))
    predictions = predictions_of(cued, boxes(cued).sum(1, keepdims=True) + noise)
    scores = task.score(predictions)
    chance = chance_of_headline(task, predictions, scores, DELAY)

    def r(labels):
        pairs = zip(predictions.prediction.T, boxes(labels).T, strict=True)
        return np.mean([np.corrcoef(pair)[0, 1] for pair in pairs])

    by_hand = np.quantile([r(rng.permutation(cued)) for _ in range(100)], 0.95)
    assert chance == pytest.approx(by_hand, abs=0.003)
    assert scores["mean_r_chance"] < scores["mean_r"] < chance


def test_the_auc_is_an_inner_product():
    labels = boxes(NAMES * 20)
    outputs = labels + np.random.default_rng(0).standard_normal(labels.shape)
    assert 0.5 + np.vdot(*auc_factors(outputs, labels)) == pytest.approx(
        roc_auc_score(labels, outputs)
    )
