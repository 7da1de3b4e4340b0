"""The mathematics of trial classifiers, against other libraries."""

import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.covariance import oas
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score

from flextorch.evaluation.task import Predictions
from flextorch.evaluation.trials import TrialClassification
from flextorch.numerics.correlogram import cross_correlation, mode, summarise
from flextorch.numerics.riemann import mean_whitener, shrunk_covariance, tangent_vectors
from flextorch.numerics.softmax import softmax_regression


@given(st.integers(2, 70), st.integers(2, 70))
def test_correlograms_match_scipy(first, second):
    rng, n = np.random.default_rng(first), max(first, second)
    x, y = rng.standard_normal(first), rng.standard_normal((3, second))
    r = cross_correlation(torch.tensor(x), torch.tensor(y))
    padded = np.pad(x, (0, n - first)), np.pad(y[1], (0, n - second))
    assert_allclose(r[1], signal.correlate(*padded, method="direct"), atol=1e-10)
    own = r[1].numpy()
    counts, edges = np.histogram(own, 100)
    fullest = edges[counts.argmax() :][:2].mean()
    expected = own.mean(), np.median(own), fullest, own.std(ddof=1), own.max(), own.min()
    assert_allclose(summarise(r)[1], expected, atol=1e-10)


def test_the_mode_of_a_constant():
    assert mode(torch.full((5,), 3.0)) == 3


@pytest.mark.parametrize("samples", [5, 200])
def test_the_tangent_space_matches_pyriemann(samples):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((20, samples, 8)) * rng.lognormal(size=(20, 1, 8))
    x -= x.mean(2, keepdims=True)
    matrices = shrunk_covariance(torch.tensor(x))
    assert_allclose(matrices, [oas(trial)[0] for trial in x], atol=1e-10)
    with warnings.catch_warnings(action="ignore"):
        from pyriemann.tangentspace import TangentSpace

        expected = TangentSpace().fit(matrices[:12].numpy()).transform(matrices.numpy())
    assert_allclose(tangent_vectors(matrices, mean_whitener(matrices[:12])), expected, atol=1e-4)


@pytest.mark.parametrize(("classes", "columns", "penalty"), [(2, 200, 1), (4, 9, 0.3), (2, 3, 0)])
def test_logistic_regression_matches_scikit_learn(classes, columns, penalty):
    x, y = np.random.default_rng(0).standard_normal((60, columns)) + 2, np.arange(60) % classes
    x[:, 0] += y
    masks = np.arange(60) >= np.array([[0], [20]])
    weights, biases = softmax_regression(*map(torch.tensor, (x, y, masks)), classes, penalty)
    for mask, weight, bias in zip(masks, weights, biases, strict=True):
        peer = LogisticRegression(C=1 / (penalty or 1e-12), tol=1e-10, max_iter=5000)
        expected = peer.fit(x[mask], y[mask]).predict_proba(x)
        assert_allclose((torch.tensor(x) @ weight.T + bias).softmax(1), expected, atol=1e-3)


def test_scores():
    rng = np.random.default_rng(0)
    target, prediction, fold = np.arange(60) % 2, rng.random((60, 2)), np.arange(3).repeat(20)
    given = Predictions(np.arange(60.0), prediction, target, ["a", "b"], {"fold": fold})
    scores, guess = TrialClassification().score(given), prediction.argmax(1)
    for name, label in ("sensitivity", 1), ("specificity", 0):
        each = [
            recall_score(target[fold == k], guess[fold == k], pos_label=label) for k in range(3)
        ]
        assert_allclose(
            [scores[name], scores[f"{name}_deviation"]], [np.mean(each), stats.tstd(each)]
        )
    peer = stats.binomtest(int((guess == target).sum()), 60)
    assert_allclose(scores["accuracy"], peer.statistic)
    assert_allclose(scores["accuracy_interval"], peer.proportion_ci(method="wilson"))
    assert scores["accuracy_chance"] == 36 / 60
