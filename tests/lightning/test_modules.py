"""The five modules in a Trainer of the user's own."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, EMAWeightAveraging, ModelPruning
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.tuner import Tuner
from numpy.testing import assert_allclose, assert_array_equal

import flextorch
from flextorch import InputError
from flextorch.configuration.composing import compose_config
from flextorch.configuration.overrides import override
from flextorch.lightning import LWR, SNDS, DataModule, DeepLWR, Multitask, Net
from tests.support import outcome_of, small_recording

SMALL = {
    LWR: {"epochs": 2},
    Multitask: {"epochs": 2, "lags": [0.08], "strength": 0.05, "shared_strength": 0.05},
    SNDS: {"epochs": 2, "grid": 12},
    DeepLWR: {"epochs": 2, "members": 1, "width": 8, "window": 1, "steps": 15, "linear.epochs": 1},
    Net: {"epochs": 2, "window": 0.4, "steps": 15, "learning_rate": 0.02},
}
each_module = pytest.mark.parametrize("kind", SMALL, ids=lambda kind: kind.name)
PLAIN = "features.spatial=none", "features.repair=false"


def small(kind, base=None):
    return kind(folds=2, **SMALL[base or kind])


def data(**options):
    return DataModule(small_recording(), PLAIN, **options)


def outputs(module):
    return module.to_decoder().predict(small_recording().signal[:4000])


@each_module
def test_it_takes_the_keys_and_the_defaults_of_its_yaml(kind):
    defaults = compose_config([f"model={kind.name}"])["model"]
    assert kind().hparams.keys() == defaults.keys()
    assert kind().learning_rate == defaults["learning_rate"]
    with pytest.raises(InputError, match=r"model\.colour is not an option"):
        kind(colour=1)
    with pytest.raises(InputError, match="has not met any data"):
        kind().to_decoder()


@each_module
def test_a_plain_trainer_gives_what_a_run_does_and_its_checkpoint_is_enough(kind, trainer):
    module, own, fitting = small(kind), data(), trainer(logger=CSVLogger("logs"))
    fitting.fit(module, own)
    options = [override(f"model.{key}", value) for key, value in SMALL[kind].items()]
    run = outcome_of(
        small_recording(),
        f"model={kind.name}",
        "model.folds=2",
        "model.stop_epoch=2",
        *options,
        *PLAIN,
    )
    (tested,), (predicted,) = fitting.test(module, own), fitting.predict(module, own)
    headline = run.decoder.task.headline
    assert tested[f"test/{headline}"] == pytest.approx(run.test[headline], abs=1e-5)
    assert_allclose(predicted, run.predictions.prediction, atol=1e-5)
    (validated,) = fitting.validate(module, own)
    assert validated["mean_validation_r"] > 0.1
    assert "validation_loss" in next(Path("logs").rglob("metrics.csv")).read_text()

    path = fitting.checkpoint_callback.best_model_path
    assert all(map(torch.is_tensor, torch.load(path, weights_only=True)["state_dict"].values()))
    loaded = kind.load_from_checkpoint(path)
    torch.testing.assert_close(loaded.to_decoder().state_dict(), module.to_decoder().state_dict())
    assert loaded.choices == module.choices
    again = trainer()
    assert again.test(loaded, data()) == [tested]
    assert again.validate(loaded, DataModule(small_recording()))[0] == pytest.approx(validated)


@each_module
def test_a_subclass_changes_the_loss_and_its_decoder_needs_no_trust(kind, trainer):
    seen = []

    class Mirrored(kind):
        def loss(self, prediction, target):
            seen.append(
                (prediction.shape == target.shape, prediction.ndim, target.isfinite().all())
            )
            return -super().loss(prediction, target)

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), self.learning_rate)

    module, own = small(Mirrored, kind), data()
    before = trainer().validate(module, own)[0]["validation_loss"]
    start = module.to_decoder()
    unchanged = start.predict(small_recording())
    trainer(max_epochs=1, limit_train_batches=3).fit(module, own)
    assert trainer().validate(module, own)[0]["validation_loss"] < before < 0
    assert {(same, rank, bool(finite)) for same, rank, finite in seen} == {(True, 2, True)}
    module.to_decoder().save("own.safetensors")
    assert not np.array_equal(
        flextorch.load("own.safetensors").predict(small_recording()), unchanged
    )
    assert_array_equal(start.predict(small_recording()), unchanged)


@each_module
def test_mixed_precision(kind, trainer):
    module, own, fitting = small(kind), data(), trainer(precision="bf16-mixed", max_epochs=1)
    fitting.fit(module, own)
    (tested,) = fitting.test(module, own)
    assert tested.get("test/mean_r", tested.get("test/mean_auc")) > 0.15
    assert trainer().test(module, own) == [tested]


@pytest.mark.parametrize("precision", ["64-true", "bf16-true"])
@pytest.mark.parametrize("kind", [LWR, DeepLWR, Net, Multitask], ids=lambda kind: kind.name)
def test_true_precisions(kind, precision, trainer):
    module = small(kind)
    trainer(precision=precision, max_epochs=1, limit_train_batches=2).fit(module, data())
    assert np.isfinite(outputs(module)).all()


@pytest.mark.parametrize("kind", [LWR, DeepLWR, Net], ids=lambda kind: kind.name)
def test_lr_find_sets_the_learning_rate_that_is_then_used(kind, trainer):
    module, own, fitting = small(kind), data(), trainer(max_epochs=5)
    found = Tuner(fitting).lr_find(module, datamodule=own, min_lr=1e-5, num_training=16)
    assert module.learning_rate == module.hparams.learning_rate == found.suggestion()
    assert trainer().fit(module, own) is None
    assert module.trainer.optimizers[0].defaults["lr"] == found.suggestion()


def test_the_program_of_the_manual(trainer):
    class Robust(LWR):
        def loss(self, prediction, target):
            return torch.nn.functional.huber_loss(prediction, target)

    module, own = Robust(exclusive=True), DataModule(small_recording(), overrides=["features=ar"])
    stopping = EarlyStopping("mean_validation_r", mode="max")
    fitting = trainer(max_epochs=30, callbacks=[stopping])
    fitting.fit(module, own)
    assert fitting.test(module, own)[0]["test/mean_r"] > 0.3
    assert isinstance(module.network, flextorch.nn.LWR)
    assert module.network.exclusive

    script = (
        "import sys, flextorch.lightning as l\n"
        "l.LWR.load_from_checkpoint(sys.argv[1]).to_decoder().save('decoder.safetensors')"
    )
    subprocess.run(
        [sys.executable, "-c", script, fitting.checkpoint_callback.best_model_path], check=True
    )
    decoder, signal = flextorch.load("decoder.safetensors"), small_recording().signal[:4000]
    stream = decoder.stream()
    live = np.concatenate([stream.push(chunk) for chunk in np.array_split(signal, 9)])
    assert_allclose(live, outputs(module), atol=1e-3)
    assert decoder.check(small_recording())["verdict"] == "same"
    assert flextorch.calibrate(decoder, small_recording()).about["calibrations"]


def test_the_decoder_has_the_weights_of_the_moment(trainer):
    module = small(LWR)
    trainer().fit(module, data())
    with torch.no_grad():
        module.network.regression.weight.zero_()
        module.network.regression.bias.zero_()
    assert np.ptp(outputs(module), axis=0).max() == 0


def test_lightnings_averaging_and_pruning_reach_the_decoder(trainer):
    def in_use(*callbacks):
        module = small(LWR)
        trainer(callbacks=list(callbacks)).fit(module, data())
        return next(m for m in module.to_decoder().modules() if hasattr(m, "gate")).gate.weight

    plain, averaged = in_use(), in_use(EMAWeightAveraging(decay=0.9))
    assert not torch.allclose(plain, averaged)
    assert torch.equal(plain != 0, averaged != 0)
    pruned = in_use(ModelPruning("l1_unstructured", parameter_names=["weight"], amount=0.7))
    assert 0 < pruned.count_nonzero() < 0.7 * plain.count_nonzero()


def test_training_goes_on_from_a_checkpoint_as_if_unbroken(trainer):
    whole, first, resumed = small(LWR), trainer(max_epochs=1), small(LWR)
    trainer(max_epochs=3, enable_checkpointing=False).fit(whole, data())
    first.fit(small(LWR), data())
    trainer(max_epochs=3).fit(resumed, data(), ckpt_path=first.checkpoint_callback.best_model_path)
    assert_array_equal(outputs(resumed), outputs(whole))


@pytest.mark.parametrize("kind", [LWR, SNDS, DeepLWR], ids=lambda kind: kind.name)
def test_a_trained_module_goes_on_with_other_data_and_keeps_its_features(kind, trainer):
    module, whole = small(kind), small_recording(128.0)
    trainer(max_epochs=1).fit(module, DataModule(whole.crop(0, 50), PLAIN, split="none"))
    before, later = module.to_decoder(), whole.crop(50, 128)
    later = replace(later, signal=later.signal[:, ::-1], channel_names=later.channel_names[::-1])
    other = DataModule(later, features="ar")
    trainer(max_epochs=1).fit(module, other)
    torch.testing.assert_close(
        module.to_decoder().extractor.state_dict(), before.extractor.state_dict()
    )
    assert not np.array_equal(module.to_decoder().predict(later), before.predict(later))
    assert trainer().test(module, other)[0]["test/mean_r"] > 0.3


def test_the_model_brings_its_own_features_and_the_data_may_set_its_options(trainer):
    module = DeepLWR(**SMALL[DeepLWR], blend=1)
    trainer().validate(module, DataModule(small_recording(), ["model.folds=3", "model.width=4"]))
    assert (module.hparams.folds, module.hparams.width) == (3, 8)
    assert "signed 4-8 Hz" in module.to_decoder().extractor.kind_names


def test_the_seed_is_the_option_or_else_lightnings(trainer, monkeypatch):
    def start(**options):
        trainer().validate(module := small(Net), data(**options))
        return outputs(module)

    first = start()
    monkeypatch.setenv("PL_GLOBAL_SEED", "1")
    assert not np.array_equal(start(), first)
    assert_array_equal(start(seed=0), first)


def test_a_network_of_ones_own_is_given_as_a_class_and_no_checkpoint_imports_it(labnets, trainer):
    sys.path.append(".")
    import labnets as own

    module, fitting = Net(net={"_target_": own.Small, "width": 4}, folds=2, **SMALL[Net]), trainer()
    fitting.fit(module, data())
    path = fitting.checkpoint_callback.best_model_path
    assert_array_equal(outputs(Net.load_from_checkpoint(path)), outputs(module))
    del sys.modules["labnets"]
    with pytest.raises(InputError, match="import labnets first"):
        Net.load_from_checkpoint(path)
    assert "labnets" not in sys.modules

    checkpoint = torch.load(path, weights_only=True)
    checkpoint["hyper_parameters"]["change"] = {"_target_": "os.mkdir", "path": "made"}
    checkpoint["hyper_parameters"]["net"] = {"_target_": "torch.nn.Identity"}
    torch.save(checkpoint, "odd.ckpt")
    with pytest.raises(InputError, match="is not run"):
        Net.load_from_checkpoint("odd.ckpt")
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "kfold"}, "has 5 test spans"),
        ({"model": "snds"}, "the module is one of model=lwr"),
        ({"trainer.max_epochs": 3}, "no option of a DataModule"),
        ({"split": "none"}, "there is no test span"),
        ({"init_from": "nowhere"}, "init_from: nowhere does not exist"),
    ],
)
def test_what_a_datamodule_cannot_do_gets_one_message(trainer, options, message):
    with pytest.raises(InputError, match=message):
        trainer().test(small(LWR), data(**options))


def test_a_module_and_a_datamodule_each_need_the_other(trainer):
    with pytest.raises(InputError, match="takes its sizes from its data"):
        trainer().fit(LWR(), range(3), range(3))
    with pytest.raises(InputError, match="DataModule takes a Recording"):
        DataModule("day1.npz")


def test_spawned_processes_hand_the_module_back(trainer):
    one, two = small(LWR), small(LWR)
    trainer().fit(one, data())
    trainer(devices=2, strategy="ddp_spawn").fit(two, data())
    assert_allclose(outputs(two), outputs(one), atol=1e-3)
