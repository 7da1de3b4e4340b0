"""A subclass, an earlier run's weights and the resolved configuration, from the command line."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import flextorch
from flextorch.configuration.overrides import override
from flextorch.errors import noting_warnings
from flextorch.lightning import LWR
from flextorch.system.json_values import flatten
from tests.contract.test_contract import MAIN_CASES, trained
from tests.support import (
    QUICK,
    harsh_recording,
    metrics_of,
    outcome_of,
    predictions,
    save_npz,
    small_recording,
)

pytestmark = pytest.mark.usefixtures("no_figures")
CASES = {case.split()[0].removeprefix("model="): case for case in MAIN_CASES}
MODULES = "lwr", "deep_lwr", "net", "snds", "multitask"


def test_a_subclass_trains_in_a_multirun_with_options_of_its_own(labnets, cli, refused):
    fast = "model.stop_epoch=2", "model.learning_rate=0.02", "features.spatial=none"
    own = "model.module=labnets.Robust", "+model.delta=0.01,100"
    status, _, errors = cli("train", "-m", *QUICK, *fast, *own, "run_dir=runs")
    assert status == 0, errors
    assert not np.allclose(predictions("runs/0"), predictions("runs/1"), atol=1e-3)
    assert "model.delta=0.01" in cli("compare", "runs")[1]
    decoder = flextorch.load("runs/0")
    from_checkpoint = import_module("labnets").Robust.load_from_checkpoint(
        "runs/0/checkpoints/end_to_end.ckpt"
    )
    assert from_checkpoint.hparams.delta == 0.01
    torch.testing.assert_close(from_checkpoint.to_decoder().state_dict(), decoder.state_dict())
    plain = LWR.load_from_checkpoint("runs/0/checkpoints/end_to_end.ckpt")
    torch.testing.assert_close(plain.to_decoder().state_dict(), decoder.state_dict())

    assert "model.delta is not an option" in refused("train", *QUICK, "+model.delta=1")
    assert "must take **options" in refused("train", *QUICK, "model.module=labnets.Closed")
    wrong = refused("train", *QUICK, "model=snds", "model.module=labnets.Robust")
    assert "subclass of flextorch.lightning.SNDS" in wrong


def no_search(monkeypatch):
    def searched(*_, **__):
        raise AssertionError("a search")

    for name in (
        "training.probe.Probe.score",
        "training.linear_heads.Squared.score",
        "models.detector.objectives.SingleTask.score",
        "models.detector.classifier.scan_lags",
        "models.lwr.start._best_alpha",
        "models.deep_lwr.module._best_share",
        "training.engine.runner.KeepBest",
    ):
        monkeypatch.setattr(f"flextorch.{name}", searched)


@pytest.mark.parametrize("model", CASES)
def test_the_choices_given_as_options_train_the_same_decoder_without_a_search(model, monkeypatch):
    first = trained(CASES[model])
    assert all(len(choice.reason) > 15 for choice in first.choices.made.values())
    no_search(monkeypatch)
    given = [override(key, choice.value) for key, choice in first.choices.made.items()]
    again = outcome_of(small_recording(), *CASES[model].split(), *given)
    assert_array_equal(again.predictions.prediction, first.predictions.prediction)
    assert again.choices.made == {}


def test_a_run_records_every_choice_and_its_resolved_configuration_repeats_it(cli, monkeypatch):
    save_npz("day.npz", harsh_recording())
    options = "data=file", "data.path=day.npz", "model.folds=2", "model.epochs=3", "run_dir=run"
    assert cli("train", *options)[0] == 0
    choices, page = metrics_of("run")["choices"], Path("run/report.html").read_text()
    assert choices["features.spatial"]["value"] == "supervised"
    assert all(key in page for key in choices)
    asked, resolved = (
        dict(flatten(yaml.safe_load(Path("run", name).read_text()), "."))
        for name in ("config.yaml", "resolved.yaml")
    )
    learning = ("features.", "conditioning.", "model.")
    automatic = {k for k, v in asked.items() if k.startswith(learning) and v in (None, "auto")}
    # For these, null means none or all.
    plain = {"conditioning.pca", "features.electrodes", "features.kinds"}
    assert automatic - plain == choices.keys()
    assert all(resolved[key] == choice["value"] for key, choice in choices.items())

    no_search(monkeypatch)
    status, _, errors = cli(
        "train", "--config-dir", "run", "--config-name", "resolved", "run_dir=again"
    )
    assert status == 0, errors
    assert metrics_of("again")["choices"] == {}
    torch.testing.assert_close(
        *(flextorch.load(run).state_dict() for run in ("run", "again")), rtol=0, atol=0
    )


def from_earlier(model, folder, recording, *options, source=None):
    trained(CASES[source or model]).decoder.save(folder)
    with noting_warnings() as said, pytest.warns(flextorch.DataWarning):
        outcome = outcome_of(
            recording, *CASES[model].split(), override("init_from", str(folder)), *options
        )
    return outcome, " ".join(said)


@pytest.mark.parametrize("model", MODULES)
def test_init_from_starts_where_the_earlier_run_ended(model, tmp_path):
    earlier, more = trained(CASES[model]), ["model.stop_epoch=0"]
    if model == "deep_lwr":
        more += ["model.linear.stop_epoch=0", f"model.blend={earlier.chosen['blend']}"]
    outcome, said = from_earlier(model, tmp_path, small_recording(), *more)
    assert "was trained on this recording" in said
    assert ("not taken over" in said) == (model == "snds")  # Its linear observation is solved.
    assert_allclose(outcome.predictions.prediction, earlier.predictions.prediction, atol=2e-3)


def test_init_from_takes_both_sets_of_networks_though_one_is_larger(tmp_path):
    options = *CASES["deep_lwr"].split(), "model.folds=3", "model.members=1", "model.blend=1"
    options += ("model.change.strength=1",)
    earlier = outcome_of(small_recording(), *options)
    earlier.decoder.save(tmp_path)
    with pytest.warns(flextorch.DataWarning, match="was trained on this recording"):
        again = outcome_of(
            small_recording(), *options, override("init_from", str(tmp_path)), "model.stop_epoch=0"
        )
    assert_allclose(again.predictions.prediction, earlier.predictions.prediction, atol=2e-3)


@pytest.mark.parametrize("model", ["lwr", "deep_lwr"])
def test_init_from_goes_by_names_and_says_what_it_left(model, tmp_path):
    whole = small_recording()
    names = [*whole.channel_names[:0:-1], "new"]
    targets = {
        "targets": 100 * whole.targets[:, [2, 0, 1]],
        "target_names": ["middle", "thumb", "wrist"],
    }
    other = replace(whole, signal=whole.signal[:, ::-1], channel_names=names, **targets)
    outcome, said = from_earlier(model, tmp_path, other, "model.stop_epoch=0")
    for words in (
        "no weights for the channels new",
        "targets wrist",
        "targets index, ring, little",
    ):
        assert words in said
    before = trained(CASES[model]).predictions.prediction[:, 2]
    assert np.corrcoef(outcome.predictions.prediction[:, 0], before)[0, 1] > 0.8
    assert outcome.predictions.prediction[:, 0].std() == pytest.approx(100 * before.std(), rel=0.4)


def test_init_from_another_model_says_so_and_a_solved_model_refuses_it(tmp_path):
    _, said = from_earlier("lwr", tmp_path, small_recording(), source="kalman")
    assert "two heads, which a decoder of model=kalman lacks" in said
    with pytest.raises(flextorch.InputError, match="init_from would have no effect"):
        outcome_of(small_recording(), "model=linear", override("init_from", str(tmp_path)))


@pytest.mark.parametrize("model", ["linear", "lwr"])
def test_an_undefined_validation_score_ends_the_run_and_says_why(cli, model):
    save_npz("day.npz", small_recording(), targets=np.ones_like(small_recording().targets))
    options = "data=file", "data.path=day.npz", "model.folds=2", "test=false", "run_dir=run"
    status, output, errors = cli("train", f"model={model}", *options)
    assert status == 0, errors
    assert metrics_of("run")["validation"]["mean_r"] is None
    assert "validation mean_r is undefined: on the held-out folds" in output
