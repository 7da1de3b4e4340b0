import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from flextorch.numerics import pace as module
from flextorch.numerics.mixtures import absolute_mixture, signed_mixture
from flextorch.numerics.pace import eliminate, independent_columns, pace, shrink
from tests.numerics.weka.make_fixture import ESTIMATORS, FIXTURE, problem


def with_ones(x):
    return torch.from_numpy(np.column_stack([x, np.ones(len(x))]))


def fitted(x, y, estimator="eb"):
    design, y, n = with_ones(x), torch.from_numpy(y.reshape(len(y), -1)), len(x)
    moments = design.T @ design / n, y.T @ design / n, y.square().mean(0)
    weights = pace(*moments, n, estimator, 2.0)
    return lambda new: (with_ones(new) @ weights.T).numpy()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_predicts_what_weka_does(estimator):
    x, y, unseen = problem()
    expected = json.loads(FIXTURE.read_text())[estimator]
    np.testing.assert_allclose(fitted(x, y, estimator)(unseen)[:, 0], expected, atol=1e-3)


@given(st.integers(0, 99), st.integers(1, 12), st.integers(1, 5))
def test_elimination_is_that_of_refitting_every_submodel(seed, size, block):
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((40, size)), rng.standard_normal((40, 2))
    inverse = torch.from_numpy(np.linalg.inv(x.T @ x))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "BLOCK", block)
        directions, lengths = eliminate(inverse, torch.from_numpy(y.T @ x) @ inverse)
    for target, own, length in zip(y.T, directions, lengths, strict=True):
        left, order = list(range(size)), []
        while left:
            without = [x[:, [c for c in left if c != j]] for j in left]
            errors = [np.sum((target - a @ np.linalg.pinv(a) @ target) ** 2) for a in without]
            order.insert(0, left.pop(int(np.argmin(errors))))
        q, r = np.linalg.qr(x[:, order])
        q *= np.sign(r.diagonal())
        np.testing.assert_allclose(x @ own.numpy().T, q, atol=1e-9)
        np.testing.assert_allclose(length, q.T @ target, atol=1e-9)


def test_dependent_columns_are_discarded_whatever_their_unit():
    x, y, unseen = problem()

    def padded(x):
        averaged = -x[:, :8].astype("f").sum(1)
        return np.column_stack([x[:, :8], averaged, 0 * averaged + 3, x[:, 8:], x[:, 2]]) * 1e-7

    np.testing.assert_allclose(
        fitted(padded(x), y)(padded(unseen)), fitted(x, y)(unseen), atol=1e-6
    )
    covariance = torch.from_numpy(np.cov(padded(x).T * 1e7))
    kept = independent_columns(covariance, torch.full((43,), 1e-9))
    assert set(range(43)) - set(kept.tolist()) == {8, 9, 42}


def test_exact_constant_and_zero_targets():
    x = problem()[0]
    y = np.column_stack([2 * x[:, 0] + 1, np.full(len(x), 0.3), np.zeros(len(x))])
    np.testing.assert_allclose(fitted(x, y)(x), y, atol=1e-5)
    np.testing.assert_allclose(fitted(0 * x, y)(x)[:, 1], 0.3)


def test_with_too_few_frames_it_keeps_the_strong_columns():
    x, y, _ = problem()
    assert np.corrcoef(fitted(x[:36], y[:36])(x[36:])[:, 0], y[36:])[0, 1] > 0.7


@pytest.mark.parametrize("estimator", ["eb", "nested", "subset", "pace2", "pace4", "pace6"])
def test_every_estimator_beats_least_squares_on_a_sparse_truth(estimator):
    truth = np.concatenate([np.tile([5.0, -5.0], 15), np.zeros(270)])
    noisy = truth + np.random.default_rng(0).standard_normal(300)
    assert np.mean((shrink(noisy, estimator) - truth) ** 2) < 0.3


@pytest.mark.parametrize(("nested", "subset"), [("nested", "subset"), ("pace2", "pace4")])
def test_only_a_subset_keeps_a_late_direction_without_those_before_it(nested, subset):
    noisy = np.random.default_rng(0).standard_normal(200)
    noisy[[0, 1, -1]] = 7, -7, 6
    assert shrink(noisy, nested)[-1] == 0
    assert shrink(noisy, subset)[-1] == 6


@pytest.mark.parametrize("mixture", [signed_mixture, absolute_mixture])
def test_a_mixture_finds_its_atoms(mixture):
    values = np.repeat([0.0, 6.0, 40.0], [300, 99, 1]) + np.random.default_rng(0).normal(size=400)
    atoms, weights = mixture(values)
    near = [weights[np.abs(atoms - centre) < 2.5].sum() for centre in (0, 6, 40)]
    np.testing.assert_allclose(near, [0.75, 0.2475, 0.0025], rtol=0.15)
