import numpy as np
import pytest

from flextorch import InputError
from flextorch.errors import DataWarning
from tests.support import outcome_of, small_recording


def test_its_ols_is_the_linear_models_despite_the_average_reference():
    shared = "model.folds=2", "conditioning=none", "conditioning.scale=standard"
    pace = outcome_of(small_recording(), "model=pace", "model.estimator=ols", *shared)
    linear = outcome_of(
        small_recording(), "model=linear", "model.penalty=none", "model.baseline=null", *shared
    )
    np.testing.assert_allclose(
        pace.predictions.prediction, linear.predictions.prediction, atol=5e-3
    )


def test_it_runs_in_chens_experiment_whatever_the_limit_on_epochs():
    options = "experiment=chen2014", "model=pace", "model.folds=2", "trainer.max_epochs=1"
    assert outcome_of(small_recording(), *options).test["mean_r"] > 0.3


def test_it_is_a_regression_head_but_no_gate():
    options = "model=lwr", "model.folds=2", "model.method=paper", "conditioning.averages=[]"
    outcome = outcome_of(small_recording(), *options, "model.regression.penalty=pace")
    assert outcome.test["mean_r"] > 0.3
    with pytest.raises(InputError, match=r"model\.regression\.penalty=pace"):
        outcome_of(small_recording(), *options, "model.gate.penalty=pace")


def test_too_few_frames_for_the_features_are_reported():
    with pytest.warns(DataWarning, match="most correlated"):
        outcome = outcome_of(small_recording().crop(0, 11), "model=pace", "model.folds=2")
    assert np.isfinite(outcome.predictions.prediction).all()
