import pickle

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import flextorch

# An output depends on the rows before it.
TIME_SERIES = {"check_methods_sample_order_invariance", "check_methods_subset_invariance"}


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_hold_but_for_those_that_reorder_rows():
    # It makes some seventy fits, and a given ridge takes one step where a lasso takes a path.
    options = "model.folds=2", "model.penalty=ridge", "model.strength=0.01"
    regressor = flextorch.Regressor("linear", overrides=options)
    results = check_estimator(regressor, on_fail=None)
    assert {r["check_name"] for r in results if r["status"] == "failed"} == TIME_SERIES


def test_threads_give_the_scores_that_one_gives():
    x = np.random.default_rng(0).standard_normal((400, 3))
    regressor = flextorch.Regressor("linear", overrides=("model.folds=2", "model.strength=0.01"))
    with parallel_config("threading"):
        scores = [
            cross_val_score(regressor, x, x[:, 0], cv=3, n_jobs=jobs, error_score="raise")
            for jobs in (1, 3)
        ]
    np.testing.assert_array_equal(*scores)


def test_the_default_model_cross_validates_and_pickles():
    rng = np.random.default_rng(0)
    y = np.maximum(0, np.sin(np.arange(900) / 20))
    x = y[:, None] + 0.3 * rng.standard_normal((900, 4))
    regressor = flextorch.Regressor(overrides=["model.folds=2", "model.epochs=2"])
    assert cross_val_score(regressor, x, y, cv=2).min() > 0.7
    copy = pickle.loads(pickle.dumps(regressor.fit(x, y)))
    np.testing.assert_array_equal(copy.predict(x), regressor.predict(x))
    assert copy.predict(x).shape == y.shape
    with pytest.raises(flextorch.InputError, match="classifies"):
        flextorch.Regressor("detector", overrides=["model.folds=2"]).fit(x, y)
