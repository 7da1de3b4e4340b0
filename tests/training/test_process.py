"""These fail when Lightning changes what `training.process` takes from its private parts."""

import signal
from pathlib import Path

import pytest
import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.utilities import rank_zero_only

import flextorch
from flextorch.training.engine.process import isolated_lightning, keeping_signals

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


class NotesHandler(LightningModule):
    def training_step(self, batch):
        self.handler = signal.getsignal(signal.SIGTERM)

    def configure_optimizers(self):
        return torch.optim.SGD([torch.zeros(1, requires_grad=True)])


def test_no_other_module_reaches_for_them_and_none_uses_mocks():
    sources = {p: p.read_text("utf-8") for p in Path(flextorch.__file__).parent.rglob("*.py")}
    assert [p.name for p, text in sources.items() if "trainer._" in text] == ["process.py"]
    assert not [p for p, text in sources.items() if "unittest" in text]


@isolated_lightning()
def test_lightning_takes_sigterm_unless_it_is_supervised():
    usual, module = signal.getsignal(signal.SIGTERM), NotesHandler()
    Trainer(accelerator="cpu", max_epochs=1, **QUIET).fit(module, range(1))
    assert module.handler != usual
    with keeping_signals(trainer := Trainer(accelerator="cpu", max_epochs=1, **QUIET)):
        trainer.fit(module, range(1))
    assert module.handler == usual


@isolated_lightning()
def test_the_launcher_lists_its_workers():
    trainer = Trainer(accelerator="cpu", devices=2, strategy="ddp_spawn", **QUIET)
    assert trainer.strategy.launcher.procs == []


def test_the_rank_is_0_within_and_restored_after_an_error(monkeypatch):
    monkeypatch.setattr(rank_zero_only, "rank", 3)
    with pytest.raises(ZeroDivisionError), isolated_lightning():
        1 / rank_zero_only(lambda: 0)()
    assert rank_zero_only.rank == 3
