import json

import numpy as np
import pytest

import flextorch
from flextorch.configuration.composing import compose_config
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
