import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from flextorch.evaluation.alarms import alarm_scores
from flextorch.evaluation.detection import Detection
from flextorch.evaluation.discrimination import Discrimination
from flextorch.evaluation.labels import LabelRule
from flextorch.evaluation.task import Predictions
from flextorch.evaluation.weights import WeightAnalysis
from flextorch.numerics.losses import Design
from flextorch.numerics.ranking import best_threshold


def rule(count, velocity=False, merge=0.0):
    return LabelRule(velocity, [1.0] * count, [1.0] * count, merge, [True] * count)


def at_10_hz(scores, labels):
    return Predictions(np.arange(len(scores)) / 10, scores, labels, list("abc")[: scores.shape[1]])


@given(st.integers(0, 1000))
def test_ranking_scores_are_scikit_learns_with_ties_and_gaps(seed):
    rng = np.random.default_rng(seed)
    labels = np.r_[0, 1, rng.choice([0, 1, np.nan], 40)]
    scores, known = rng.integers(0, 5, 42) + np.nan_to_num(labels), np.isfinite(labels)
    ours = Detection(rule(1), [2.0]).score(at_10_hz(scores[:, None], labels[:, None]))
    pair = labels[known], scores[known]
    assert ours["mean_auc"] == pytest.approx(metrics.roc_auc_score(*pair))
    assert ours["mean_average_precision"] == pytest.approx(metrics.average_precision_score(*pair))
    f1 = {level: metrics.f1_score(pair[0], pair[1] >= level) for level in set(pair[1])}
    chosen = best_threshold(torch.tensor(scores), torch.tensor(labels))
    assert f1[chosen] == pytest.approx(max(f1.values()))


def test_chance_and_interval_agree_with_shifting_and_resampling_by_hand():
    rng = np.random.default_rng(0)
    labels = (rng.random(30) < 0.4).repeat(10).astype(float)
    scores = labels + rng.standard_normal(300)
    ours = Detection(rule(1), [0.5]).score(at_10_hz(scores[:, None], labels[:, None]))

    def area(y, s):
        return (s[y == 1][:, None] > s[y == 0]).mean()

    shifted = [area(labels, np.roll(scores, shift)) for shift in range(50, 251)]
    assert ours["mean_auc_chance"] == pytest.approx(np.quantile(shifted, 0.95), abs=2e-3)
    draws = np.arange(300).reshape(6, 50)[rng.integers(0, 6, (2000, 6))].reshape(2000, -1)
    areas = [area(labels[rows], scores[rows]) for rows in draws if labels[rows].any()]
    assert ours["mean_auc_interval"] == pytest.approx(np.quantile(areas, [0.025, 0.975]), abs=0.015)


def test_alarms_are_counted_as_events():
    labels, detected = np.zeros(600), np.zeros(600, bool)
    labels[100:120] = labels[200:220] = labels[300:320] = labels[400:420] = 1
    for start, stop in [(10, 30), (50, 51), (103, 108), (110, 125), (195, 205), (302, 304)]:
        detected[start:stop] = True
    expected = {"detected": 0.75, "false_alarms_per_minute": 2.0, "onset_delay": 0.2}
    expected["on_at_rest"] = (20 + 1 + 5 + 5) / 520
    assert alarm_scores(detected, labels, 10.0) == pytest.approx(expected)


def test_velocity_labels_mark_flexion_and_extension_but_not_holding():
    glove = torch.tensor([0.0, 0, 0, 1, 2, 2, 2, 2, 1, 0, 0, 0, 0, torch.nan])[:, None]
    expected = [0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0, np.nan, np.nan]
    np.testing.assert_array_equal(rule(1, velocity=True).moving(glove, 10.0)[:, 0], expected)


def test_a_finger_that_is_dragged_along_does_not_lead():
    glove = torch.tensor([[0.0, 5, 0, 5, 0, 0, 0, 0], [0, 2, 2, 2, 0, 0, 0, 2]]).T
    expected = [[0, 1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 0, 1]]
    np.testing.assert_array_equal(rule(2, merge=0.15).leading(glove, 10.0).T, expected)


def test_the_confusion_matrix_is_scikit_learns_on_the_moving_frames():
    rng = np.random.default_rng(0)
    classes = rng.integers(0, 4, 400)
    labels = np.eye(4)[classes, :3]
    scores = labels + rng.standard_normal(labels.shape)
    ours = Discrimination(rule(3), [True] * 3).score(at_10_hz(scores, labels))
    pair = classes[classes < 3], scores[classes < 3].argmax(1)
    assert ours["confusion"] == metrics.confusion_matrix(*pair).tolist()
    assert ours["accuracy"] == pytest.approx(metrics.accuracy_score(*pair))
    assert ours["chance"] == 1 / 3 < ours["accuracy_chance"] < ours["accuracy_interval"][0]


def test_a_feature_that_only_cancels_noise_has_a_weight_but_no_pattern():
    source, noise = torch.randn(2, 5000, generator=torch.Generator().manual_seed(0))
    design = Design.of(torch.stack([source + noise, noise], 1))
    analysis = WeightAnalysis.of(design, torch.tensor([[2**0.5, -1.0, 3.0]]))
    np.testing.assert_allclose(analysis.patterns.flatten(), [0.5**0.5, 0], atol=0.04)
    assert analysis.top() == [(0, 0), (1, 0)]
