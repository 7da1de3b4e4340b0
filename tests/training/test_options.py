"""Every argument of Lightning's Trainer is obeyed, or refused with the reason."""

import inspect
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers.logger import DummyLogger
from torch.nn.utils import prune

import flextorch
from flextorch.training.engine import options, runner
from tests.support import NET, QUICK

pytestmark = pytest.mark.usefixtures("no_figures")
LIGHTNING = "lightning.pytorch.callbacks"
PRUNING = "pruning_fn:l1_unstructured,amount:0.2"
# Each of these reaches the Trainer as it is given.
PASSED_ON = {
    "accelerator": "cpu",
    "devices": 1,
    "num_nodes": 1,
    "check_val_every_n_epoch": 1,
    "val_check_interval": 2,
    "num_sanity_val_steps": 1,
    "limit_val_batches": 1,
    "inference_mode": False,
    "precision": "bf16-mixed",
    "max_epochs": 2,
    "min_epochs": 1,
    "max_steps": 3,
    "min_steps": 1,
    "max_time": "00:01:00:00",
    "fast_dev_run": False,
    "limit_train_batches": 4,
    "log_every_n_steps": 1,
    "enable_progress_bar": False,
    "enable_model_summary": True,
    "enable_autolog_hparams": False,
    "accumulate_grad_batches": 2,
    "gradient_clip_val": 1.0,
    "gradient_clip_algorithm": "value",
    "deterministic": False,
    "benchmark": False,
    "profiler": "simple",
    "detect_anomaly": False,
    "sync_batchnorm": False,
    "reload_dataloaders_every_n_epochs": 1,
    "default_root_dir": "root",
}


class Pruning(Callback):
    def on_train_start(self, trainer, pl_module):
        layer = next(m for m in pl_module.modules() if isinstance(m, torch.nn.Linear))
        prune.l1_unstructured(layer, "weight", 0.2)


class Renaming(Callback):
    def on_train_start(self, trainer, pl_module):
        layer = next(m for m in pl_module.modules() if isinstance(m, torch.nn.Linear))
        torch.nn.utils.parametrizations.weight_norm(layer)


class Noting(DummyLogger):
    calls: ClassVar[list[str]] = []

    def log_metrics(self, *_):
        self.calls.append("log")

    def finalize(self, status):
        self.calls.append(status)


@pytest.fixture
def trainers(monkeypatch, cli):
    """Each Trainer that is made, with the arguments that it got."""
    made = []

    def spy(**arguments):
        made.append((Trainer(**arguments), arguments))
        return made[-1][0]

    monkeypatch.setattr(runner, "Trainer", spy)
    return made


def fit(*overrides):
    x = np.random.default_rng(0).standard_normal((400, 3))
    recording = flextorch.Recording(features=x, targets=x[:, 0], sfreq=20)
    return flextorch.fit(recording, "net", overrides=[*NET[1:], "model.folds=2", *overrides])


def test_no_argument_is_overlooked(trainers):
    own = {"logger", "callbacks", "strategy", "enable_checkpointing"}
    assert set(inspect.signature(Trainer).parameters) == {*PASSED_ON, *options.REFUSED, *own}
    fit(*(f"++trainer.{name}={value}" for name, value in PASSED_ON.items()))
    trainer, arguments = trainers[-1]
    assert arguments.items() >= PASSED_ON.items()
    assert (trainer.global_step, trainer.current_epoch) == (3, 2)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("trainer.max_epochs=0", "whole number from 1"),
        ("+trainer.max_steps=0", "whole number from 1"),
        ("+trainer.limit_train_batches=0", "would train nothing"),
        ("+trainer.max_time=00:00:00:00", "would train nothing"),
        ("+trainer.accumulate_grad_batches=0", "greater than 0"),
        (f"+trainer.callbacks={{_target_:{LIGHTNING}.BatchSizeFinder}}", "model.batch_size"),
        (f"+trainer.callbacks={{_target_:{__name__}.Renaming}}", "has replaced .*weight"),
        ("+trainer.barebones=true", "needs its logs"),
        ("+trainer.limit_test_batches=5", "finished decoder"),
        ("+trainer.num_nodes=2", "torchrun --nnodes 2"),
        ("+trainer.strategy=fsdp", "Choose auto or ddp"),
        ("+trainer.max_epoch=2", "max_epoch"),
        ("+trainer.logger=csv", "should name a class"),
        ("+trainer.callbacks=[{_target_:torch.nn.ReLU}]", "subclass of Callback"),
        (f"+trainer.callbacks=[{{_target_:{LIGHTNING}.EarlyStopping}}]", "monitor"),
        (f"+trainer.callbacks=[{{_target_:{LIGHTNING}.ModelCheckpoint,monitor:r}}]", "Choose from"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(cli, option, message):
    with pytest.raises(flextorch.InputError, match=message):
        fit(option)


def read_out(decoder):
    return next(m for m in decoder.modules() if isinstance(m, torch.nn.Linear)).weight


@pytest.mark.parametrize("callback", [f"{LIGHTNING}.ModelPruning,{PRUNING}", f"{__name__}.Pruning"])
def test_pruned_weights_reach_the_decoder(cli, callback):
    assert read_out(fit()).all()
    assert (read_out(fit(f"+trainer.callbacks={{_target_:{callback}}}")) == 0).float().mean() > 0.15


@pytest.mark.parametrize(
    "callback",
    ["EMAWeightAveraging,decay:0.9", "StochasticWeightAveraging,swa_lrs:0.01,swa_epoch_start:1"],
)
def test_averaged_weights_reach_the_decoder(trainers, callback):
    decoder = fit(f"+trainer.callbacks={{_target_:{LIGHTNING}.{callback}}}")
    (averaging,) = (c for c in trainers[-1][0].callbacks if isinstance(c, options.FINAL_WEIGHTS))
    torch.testing.assert_close(read_out(decoder), read_out(averaging._average_model))
    assert not torch.allclose(read_out(decoder), read_out(fit()))


def test_a_run_can_find_its_learning_rate(trainers):
    finder = f"{LIGHTNING}.LearningRateFinder,num_training_steps:20,min_lr:1e-4"
    fit(f"+trainer.callbacks={{_target_:{finder}}}", "model.scheduler=null")
    trainer = trainers[-1][0]
    rate = trainer.callbacks[0].optimal_lr.suggestion()
    assert trainer.optimizers[0].param_groups[0]["lr"] == rate != 3e-3


def test_a_users_logger_is_finalised_once_after_all_phases():
    x = np.random.default_rng(0).standard_normal((400, 3))
    options = ["model.folds=2", "model.epochs=1", f"+trainer.logger={{_target_:{__name__}.Noting}}"]
    flextorch.fit(flextorch.Recording(features=x, targets=x[:, 0], sfreq=20), overrides=options)
    assert (set(Noting.calls[:-1]), Noting.calls[-1]) == ({"log"}, "success")


def test_lightnings_callbacks_see_the_metrics_of_this_epoch(trainers):
    stopping = f"{{_target_:{LIGHTNING}.EarlyStopping,monitor:loss,min_delta:9,patience:1}}"
    saving = f"{{_target_:{LIGHTNING}.ModelCheckpoint,monitor:net/loss,dirpath:best}}"
    fit(f"+trainer.callbacks=[{stopping},{saving}]", "model.epochs=9")
    assert trainers[-1][0].current_epoch == 2
    (best,) = Path("best").iterdir()
    assert torch.load(best, weights_only=True)["epoch"] == 1


def test_a_run_can_do_without_logs_and_checkpoints(cli):
    without = "+trainer.logger=false", "+trainer.enable_checkpointing=false"
    bar = "+trainer.callbacks=[]", "+trainer.enable_progress_bar=true"
    status, output, errors = cli("train", *QUICK, *NET, *without, *bar, "run_dir=run")
    assert status == 0, errors
    assert "Epoch 2" in output
    assert [path for path in Path("run").iterdir() if path.is_dir()] == []


def test_a_solved_model_names_the_options_that_it_has_no_use_for(cli):
    given = "trainer.max_epochs=1", "+trainer.max_time=00:00:00:01", "trainer.precision=bf16-mixed"
    status, _, errors = cli("train", *QUICK, "model=linear", *given)
    assert status == 0
    assert "trainer.precision, trainer.max_epochs, trainer.max_time had no effect" in errors
    assert "no effect" not in cli("train", *QUICK, "model=linear")[2]
