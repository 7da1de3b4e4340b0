import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from sklearn.metrics import mean_squared_error, r2_score

from flextorch.evaluation.regression import regression_scores
from flextorch.evaluation.uncertainty import bootstrap_interval, chance_level
from flextorch.recording import FINGERS


def smooth(rng, *shape):
    series = gaussian_filter1d(rng.standard_normal(shape), 5, axis=0)
    return series / 0.2375  # The deviation that this kernel leaves.


def test_scores_agree_with_scikit_learn_and_skip_what_is_undefined():
    p, t = np.random.default_rng(0).standard_normal((2, 100, 5))
    t[:, 0], t[:10, 1] = 2.0, np.nan
    scores = regression_scores(p, t, list(FINGERS))
    r = [np.corrcoef(p[10 * (i == 1) :, i], t[10 * (i == 1) :, i])[0, 1] for i in range(1, 5)]
    assert np.isnan(scores["r"]["thumb"])
    assert scores["mean_r"] == pytest.approx(np.mean(r))
    assert scores["mean_r_without_ring"] == pytest.approx(np.mean(np.delete(r, 2)))
    assert scores["r2"]["index"] == pytest.approx(r2_score(t[10:, 1], p[10:, 1]))
    assert scores["mse"]["thumb"] == pytest.approx(mean_squared_error(t[:, 0], p[:, 0]))


def test_r_agrees_with_someone_elses_scoring(real_data):
    with np.load(real_data / "scoring/subject1.npz") as file:
        scores = regression_scores(file["y_pred_filter"], file["y_test"], list(FINGERS))
        np.testing.assert_allclose(list(scores["r"].values()), file["rho"], atol=1e-6)


def test_the_interval_and_the_chance_level_hold_their_rates_on_autocorrelated_series():
    rng, covered, false_alarms = np.random.default_rng(0), 0, 0
    for _ in range(100):
        truth, error = smooth(rng, 3000, 1), smooth(rng, 3000, 1)
        low, high = bootstrap_interval(truth + error, truth, 20.0)
        covered += low < 0.5**0.5 < high
        false_alarms += np.corrcoef(error.T, truth.T)[0, 1] > chance_level(error, truth, 20.0)
    assert 85 <= covered < 100
    assert 0 < false_alarms <= 12


def test_a_short_span_has_no_interval():
    x = np.arange(50.0)[:, None]
    assert np.isnan([*bootstrap_interval(x, x, 20.0), chance_level(x, x, 20.0)]).all()
