from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import expit
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import flextorch
from flextorch.models.lwr.network import gated, log_gate
from tests.support import outcome_of, small_recording


@pytest.fixture(scope="module")
def gated_problem():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1500, 6))
    moving = rng.random(1500) < expit(3 * x[:, 0] - 2)
    y = 500 + 100 * moving * (3 + 0.5 * x[:, 1]) + rng.standard_normal(1500)
    return flextorch.Recording(features=x, targets=y, sfreq=10), x, y


def test_the_papers_fit_is_least_squares_times_logistic_regression(gated_problem):
    recording, x, y = gated_problem
    options = "method=paper regression.penalty=none gate.penalty=none alpha=0.7 rest=mean"
    options += " motion.threshold=550 motion.merge=0"
    overrides = [f"model.{option}" for option in options.split()] + ["features.repair=false"]
    decoder = flextorch.fit(recording, "lwr", conditioning="none", overrides=overrides)
    gate = LogisticRegression(C=np.inf, tol=1e-8).fit(x, y > 550).predict_proba(x)[:, 1]
    expected = y.mean() + (LinearRegression().fit(x, y).predict(x) - y.mean()) * gate**0.7
    np.testing.assert_allclose(decoder.predict(x)[:, 0], expected, atol=1.0)


def test_a_given_lasso_strength_means_what_it_does_in_scikit_learn(gated_problem):
    recording, x, y = gated_problem
    overrides = ["model.penalty=lasso", "model.strength=0.05", "model.focus=0"]
    overrides.append("features.repair=false")
    decoder = flextorch.fit(recording, "linear", conditioning="none", overrides=overrides)
    expected = make_pipeline(StandardScaler(), Lasso(0.05 * y.std())).fit(x, y).predict(x)
    np.testing.assert_allclose(decoder.predict(x)[:, 0], expected, atol=0.5)


def test_the_gate_beats_the_regression_and_descent_beats_the_papers_fit(gated_problem):
    def mse(*overrides):
        return outcome_of(gated_problem[0], "conditioning=none", *overrides).test["mean_mse"]

    paper = mse("model.motion.merge=0", "model.method=paper")
    assert mse("model.motion.merge=0", "model.learning_rate=0.01") < paper < mse("model=linear")


def test_the_gated_product_and_its_gradient_stay_finite_at_any_logit():
    logits = torch.tensor([-1e4, -50.0, 0.0, 1e4], requires_grad=True)
    alpha = torch.tensor(0.25, requires_grad=True)
    output = gated(torch.full((4,), 2.0), logits, alpha)
    output.sum().backward()
    np.testing.assert_allclose(output.detach(), 2 * expit(logits.tolist()) ** 0.25, rtol=1e-5)
    assert logits.grad.isfinite().all()
    assert alpha.grad.isfinite()


def test_exclusive_probabilities_sum_to_at_most_one():
    logits = torch.tensor([[3.0, 2.0, -1.0], [-3.0, -2.0, -1.0]])
    probability = log_gate(logits, exclusive=True).exp()
    assert probability[0].sum() == pytest.approx(1)
    torch.testing.assert_close(probability[1], logits[1].sigmoid())


def test_the_lms_filter_undoes_a_delay_free_of_any_unit():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(3000)
    recording = flextorch.Recording(features=x, targets=50 * (x + np.roll(x, 2)), sfreq=10)
    options = "model=linear", "conditioning=none"
    assert outcome_of(recording, *options).test["mean_r"] < 0.75
    filtered = outcome_of(recording, *options, "postfilter=lms", "postfilter.steps=[0.01,50]")
    assert filtered.test["mean_r"] > 0.99
    assert filtered.chosen["lms_length"]["target1"] >= 0.3


def test_a_loss_that_is_not_finite_stops_the_run_with_its_cause():
    with pytest.raises(flextorch.InputError, match=r"became (nan|inf).*learning_rate"):
        outcome_of(small_recording(), "model.folds=2", "model.learning_rate=1e6")


def test_a_threshold_that_nothing_reaches_is_warned_of():
    with pytest.warns(flextorch.DataWarning, match="motion labels"):
        outcome_of(small_recording(), "model.folds=2", "model.motion.threshold=99")


def test_kfold_tests_every_frame_once_over_several_recordings():
    recording = small_recording()
    halves = [recording.crop(0, 30), replace(recording.crop(30, 64), source="second")]
    outcome = outcome_of(halves, "model=linear", "model.folds=2", "split=kfold", "split.folds=3")
    assert len(outcome.predictions.time) == sum(len(outcome.decoder.predict(r)) for r in halves)
    assert (np.diff(outcome.predictions.time) > 0).all()
    assert len(outcome.test["folds"]) == 3


def test_real_features_reach_the_target_and_the_gate_helps(real_data):
    subjects = [flextorch.read(real_data / f"finger_features/subject{n}.npz") for n in (1, 3)]
    lwr, linear = (
        np.mean([outcome_of(subject, f"model={model}").test["mean_r"] for subject in subjects])
        for model in ("lwr", "linear")
    )
    assert lwr >= 0.48
    assert lwr > linear


def test_the_null_control_scores_near_zero(real_data):
    outcome = outcome_of(flextorch.read(real_data / "raw_ecog/two_channels.npz"))
    assert abs(outcome.test["mean_r"]) < 0.1


def test_of_too_many_frames_it_fits_evenly_spaced_ones_and_still_decodes_all():
    whole, thinned = (
        outcome_of(small_recording(), "model=lwr", "model.folds=2", f"model.subsample={most}")
        for most in ("null", 1e5)
    )
    assert len(thinned.predictions.time) == len(whole.predictions.time)
    assert thinned.validation["mean_r"] != whole.validation["mean_r"]
    assert thinned.test["mean_r"] == pytest.approx(whole.test["mean_r"], abs=0.03)
