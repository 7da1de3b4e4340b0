"""The criteria and the channel model's algebra, against NumPy and SciPy."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from flextorch.cleaning import criteria, tracking
from flextorch.cleaning.channel_model import fit_channel_model
from flextorch.cleaning.screening import _quantile, find_outages, find_spiky_features
from tests.support import harsh_recording


@pytest.fixture(scope="module")
def model():
    return fit_channel_model([torch.from_numpy(harsh_recording().signal)], 192, 400.0, [], 2.0)


def test_agreement_is_a_regression_through_the_origin():
    x, predicted = np.random.default_rng(0).standard_normal((2, 50, 1))
    found = criteria.agreement(torch.tensor(x + predicted), torch.tensor(predicted))
    slope, squares = np.linalg.lstsq(predicted, x + predicted)[:2]
    assert float(found.slope) == pytest.approx(slope.item())
    assert float(found.own_amplitude) == pytest.approx(np.sqrt(squares.item() / 50))


@given(st.integers(1, 300), st.floats(0, 1))
def test_the_quantile_of_a_channel_is_numpys(count, level):
    values = np.random.default_rng(count).standard_normal(count).round(1)
    assert _quantile(values, level) == pytest.approx(np.quantile(values, level))


def test_robust_z_scores():
    values = np.random.default_rng(0).standard_normal(20)
    expected = (values - np.median(values)) / stats.median_abs_deviation(values, scale="normal")
    np.testing.assert_allclose(criteria.robust_z_scores(torch.tensor(values)), expected, rtol=1e-4)


@given(st.lists(st.tuples(st.integers(-9, 9), st.booleans()), max_size=12))
def test_a_median_leaves_out_what_is_excluded(pairs):
    values, excluded = map(np.array, zip((0, False), *pairs, strict=True))
    found = criteria.median_of(torch.tensor(values).float(), torch.tensor(excluded))
    assert found == np.quantile(values[~excluded], 0.5, method="lower")


@pytest.mark.parametrize("count", [1, 4, 8])
def test_interpolation_is_the_conditional_mean(model, count):
    bad, covariance = (
        np.arange(17) % 2 * (np.arange(17) < 2 * count) > 0,
        np.linalg.inv(model.precision.double()),
    )
    expected = np.linalg.solve(covariance[~bad][:, ~bad], covariance[~bad][:, bad])
    found = model.interpolation(torch.tensor(bad).float()).numpy()
    np.testing.assert_allclose(found[~bad][:, bad], expected, atol=5e-3)
    np.testing.assert_array_equal(found[:, ~bad], np.eye(17)[:, ~bad])


def test_a_track_ignores_a_pop_follows_a_step_and_then_stays():
    track, estimates = tracking.settled_at(torch.zeros(1)), []
    for value in [9, 0.4, 0, *[4.5, 5.5] * 40, *[5.8] * 100]:
        change = value - track[tracking.ESTIMATE]
        track = tracking.follow(track, change, change.abs() > 2, torch.tensor(True))
        estimates.append(float(track[tracking.ESTIMATE]))
    assert estimates[:5] == [0, 0, 0, 0, 5.5]
    assert estimates[80] == estimates[-1] == pytest.approx(5)


@pytest.mark.parametrize("filling", [np.nan, 0, 187_500])
@pytest.mark.parametrize("kind", ["signal", "features", "counts"])
def test_an_outage_is_found_whatever_fills_it(kind, filling):
    rng, sfreq = np.random.default_rng(0), 1000 if kind == "signal" else 20
    x = rng.standard_normal((60 * sfreq, 20)).astype(np.float32)
    x = (
        rng.poisson(np.geomspace(0.002, 1, 20), x.shape).astype(np.float32)
        if kind == "counts"
        else x
    )
    assert find_outages(x, sfreq, kind != "signal") == []
    x[round(20.1 * sfreq) : round(22.1 * sfreq)] = filling
    ((start, stop),) = find_outages(x, sfreq, kind != "signal")
    assert 19.5 < start <= 20.1
    assert 22.1 <= stop < 22.7


def test_a_channel_of_features_that_pops_is_spiky_and_one_that_moves_is_not():
    x = np.random.default_rng(0).standard_normal((4000, 8, 2)).astype(np.float32)
    x[:200, 0] += 100
    x[:20, 1, 1] += 100
    assert find_spiky_features([x]) == {1: "spiky"}
