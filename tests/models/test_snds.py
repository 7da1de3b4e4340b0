import json

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.metrics import confusion_matrix

import flextorch
from flextorch.configuration.composing import compose_config
from flextorch.frames import Axes, Frames
from flextorch.models.snds.dynamics import Trajectories
from flextorch.models.snds.hand import RIDGE, fit_hand, leaders
from flextorch.models.snds.margin import least_margin
from flextorch.models.snds.network import Context
from tests.support import outcome_of, save_npz, small_recording

FAST = "model=snds", "model.folds=2", "model.grid=16"


def test_a_run_reports_its_observation_and_its_interval(cli, tmp_path):
    path = save_npz(tmp_path / "data.npz", small_recording())
    options = *FAST, "model.epochs=2", "run_dir=run"
    status, printed, _ = cli("train", "data=file", f"data.path={path}", *options)
    assert status == 0
    assert "observation MSE" in printed
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    validation, test = metrics["validation"], metrics["test"]
    with np.load(tmp_path / "run/predictions.npz") as saved:
        inside = (saved["lower"] <= saved["target"]) & (saved["target"] <= saved["upper"])
        error = np.mean((saved["observation"] - saved["target"]) ** 2)
        np.testing.assert_allclose(saved["extension"] + saved["flexion"] + saved["rest"], 1, 1e-4)
    assert test["mean_coverage"] == pytest.approx(inside.mean())
    assert test["observation"]["mean_mse"] == pytest.approx(error, rel=1e-4)
    assert validation["mean_mse"] < validation["observation"]["mean_mse"]
    assert "Kernels" in (tmp_path / "run/report.html").read_text()

    (tmp_path / "run/metrics.json").unlink()
    assert cli("train", "resume=run")[0] == 0
    assert json.loads((tmp_path / "run/metrics.json").read_text())["test"] == test


def test_on_real_features_it_beats_its_observation(real_data):
    recording = flextorch.read(real_data / "finger_features" / "subject1.npz").crop(0, 198)
    scores = outcome_of(recording, "model=snds").test
    assert scores["mean_mse"] < scores["observation"]["mean_mse"]
    assert scores["mean_r"] > scores["observation"]["mean_r"]


def test_both_spellings_choose_the_observation():
    plain, group = (
        outcome_of(small_recording(), *FAST, "model.correction=false", spelling).predictions
        for spelling in ("model.observation=pace", "model/observation=pace")
    )
    np.testing.assert_array_equal(plain.prediction, group.prediction)
    alone = outcome_of(
        small_recording(),
        "model=pace",
        "model.folds=2",
        f"conditioning.averages={compose_config([])['conditioning']['averages']}",
    )
    np.testing.assert_array_equal(plain.details["observation"], alone.predictions.prediction)


@pytest.mark.parametrize("option", ["observation=ridge", "lag=-1", "inference=magic", "grid=2"])
def test_a_bad_option_is_named(option):
    with pytest.raises(flextorch.InputError, match=f"model.{option.split('=')[0]}"):
        outcome_of(small_recording(), "model=snds", f"model.{option}")


def test_it_trains_in_double_precision_and_refuses_half():
    options = *FAST, "model.epochs=1"
    assert outcome_of(small_recording(), *options, "trainer.precision=64-true").test["mean_r"] > 0.3
    with pytest.raises(flextorch.InputError, match="precision=bf16-true"):
        outcome_of(small_recording(), *options, "trainer.precision=bf16-true")


def test_its_observation_can_be_the_networks():
    small = (f"model.observation.{o}" for o in ("members=1", "width=8", "epochs=1", "window=1"))
    options = *FAST, "model.epochs=1", "model/observation=deep_lwr", "model.observation.blend=1"
    assert compose_config(options)["features"]["name"] == "signed"
    outcome = outcome_of(small_recording(), *options, *small)
    assert outcome.chosen["observation"]["width"] == 8
    assert outcome.test["mean_r"] > 0.3


def test_without_caution_the_margin_is_a_quantile_of_the_misses():
    misses = torch.randn(5, 200, 3, generator=torch.Generator().manual_seed(0)).clamp(min=0)
    expected = np.quantile(misses.flatten(0, 1), 0.9, axis=0)
    np.testing.assert_allclose(least_margin(list(misses), 0.9, 0.0), expected, atol=0.01)


def test_caution_widens_the_margin_only_as_far_as_the_folds_disagree():
    steady = np.random.default_rng(0).random((5, 2000, 1))
    shifting = steady + np.array([0, 0, 0, 0.1, 0.5])[:, None, None]

    def spare(misses, margin):
        covered = (misses <= margin).mean((1, 2))
        return covered.mean() - 1.5 * stats.sem(covered)

    margin = float(least_margin(list(torch.tensor(shifting)), 0.9, 1.5))
    assert spare(shifting, margin - 0.01) < 0.9 <= spare(shifting, margin)
    assert (shifting <= margin).mean() > 0.93
    assert least_margin(list(torch.tensor(steady)), 0.9, 1.5) == pytest.approx(0.9, abs=0.015)


def test_the_shared_state_is_the_exact_filter_of_a_chain_with_gaussian_observations():
    rng = np.random.default_rng(0)
    leader = np.repeat(rng.integers(0, 3, 100), 6)
    z = np.eye(3)[leader, :2] + rng.standard_normal((600, 2)) @ [[0.6, 0.3], [0.0, 0.6]]
    x, rows = torch.tensor(z).float(), torch.ones(600, dtype=torch.bool)
    # At 4 Hz, each frame's error counts in full.
    context = Context(torch.zeros(2), torch.ones(2), 4.0)
    hand = fit_hand(context, x, torch.tensor(leader), rows, torch.arange(600) > 0)

    means = np.array([z[leader == s].mean(0) for s in range(3)])
    covariance = np.cov((z - means[leader]).T) + RIDGE * np.eye(2)
    likelihoods = np.stack([stats.multivariate_normal(m, covariance).pdf(z) for m in means], 1)
    switches = confusion_matrix(leader[:-1], leader[1:], normalize="true")
    belief, expected = np.bincount(leader) / 600, []
    for likelihood in likelihoods:
        belief = belief @ switches * likelihood
        belief /= belief.sum()
        expected.append([belief[[0, 1]], belief[[1, 0]]])
    np.testing.assert_allclose(hand.run(x)[..., -2:].mT, expected, atol=0.03)


def test_of_fingers_that_move_together_the_one_that_goes_furthest_leads():
    y, stroke = torch.zeros(400, 2), torch.hann_window(20)[:, None]
    y[100:120], y[300:320] = stroke * torch.tensor([1.0, 0.5]), stroke * torch.tensor([0.5, 1.0])
    frames = Frames(y[..., None], y, (400,), Axes(20.0, [], [], []))
    assert leaders(Trajectories.of(frames, 16), frames)[[50, 108, 200, 308]].tolist() == [
        2,
        0,
        2,
        1,
    ]
