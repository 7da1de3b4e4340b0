import csv
import os
import pickle
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch

import flextorch
from flextorch.lightning import Net
from tests.support import (
    CLEAR,
    NET,
    OWN_NET,
    QUICK,
    metrics_of,
    outcome_of,
    predictions,
    save_npz,
    small_recording,
)

pytestmark = pytest.mark.usefixtures("no_figures")
LEARNS = (*NET, "model.folds=2", "model.steps=25", "model.epochs=2", "model.learning_rate=0.02")


def assert_streams_as_it_predicts(decoder):
    signal, stream = small_recording().signal[:3000], decoder.stream()
    live = np.concatenate([stream.push(chunk) for chunk in np.array_split(signal, 70)])
    np.testing.assert_allclose(live, decoder.predict(signal), atol=1e-3)


def test_the_installed_command_trains_a_users_network_on_someone_elses_machine(labnets, refused):
    """As the second task of a SLURM job, writing to a file in a legacy code page."""
    save_npz("day.npz", small_recording())
    command = [shutil.which("flextorch", path=Path(sys.executable).parent), "train", *OWN_NET]
    command += ["data=file", "data.path=day.npz", "model.folds=2", "+model.net.width=4"]
    command += ["+trainer.logger={_target_:lightning.pytorch.loggers.CSVLogger,save_dir:logs}"]
    command += ["+trainer.callbacks=[{_target_:labnets.Watch}]", "run_dir=脳"]
    ranks = dict.fromkeys(("SLURM_PROCID", "SLURM_LOCALID", "RANK", "LOCAL_RANK"), "1")
    machine = ranks | {"SLURM_NTASKS": "2", "WORLD_SIZE": "2", "PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, env=os.environ | machine, capture_output=True, encoding="cp1252")
    assert done.returncode == 0, done.stderr

    (log,) = Path("logs").rglob("metrics.csv")
    rows = list(csv.DictReader(log.read_text().splitlines()))
    logged = [float(row["net/mean_validation_r"]) for row in rows if row["net/mean_validation_r"]]
    assert np.loadtxt("watched-0.txt") == pytest.approx(logged[1:])
    assert float(rows[-1]["test/mean_r"]) == metrics_of("脳")["test"]["mean_r"]
    assert list(Path("脳/tensorboard").glob("events*"))

    assert "--trust labnets" in refused("predict", "脳", "day.npz", "-o", "out.csv")
    assert "--trust labnets" in refused("evaluate", "脳", "day.npz", "--trust", "lab")
    assert "labnets" not in sys.modules
    decoder = flextorch.load("脳", trust=["labnets"])
    assert_streams_as_it_predicts(decoder)
    expected = predictions("脳")
    np.testing.assert_allclose(
        decoder.predict(small_recording())[-len(expected) :], expected, atol=1e-5
    )


def test_every_command_that_loads_a_run_takes_trust(labnets, cli, refused):
    save_npz("day.npz", small_recording())
    cli("train", *OWN_NET, "data=file", "data.path=day.npz", "model.folds=2", "run_dir=run")
    for command in (
        "predict run day.npz -o out.csv",
        "evaluate run day.npz",
        "check run day.npz",
        "live run --replay day.npz --duration 0.2",
    ):
        assert "--trust labnets" in refused(*command.split())
        status, _, errors = cli(*command.split(), "--trust", "labnets")
        assert status == 0, (command, errors)

    Path("labnets.py").write_text(Path("labnets.py").read_text().replace("width=8", "width=16"))
    del sys.modules["labnets"]
    assert "does not fit" in refused("export", "run", "-o", "new.onnx", "--trust", "labnets")
    Path("labnets.py").write_text("import a_library_that_is_gone")
    del sys.modules["labnets"]
    errors = refused("calibrate", "run", "day.npz", "-o", "new", "--trust", "labnets")
    assert "cannot be imported" in errors


def test_a_class_from_a_notebook_is_handed_to_load(tmp_path):
    class Local(torch.nn.Conv1d):
        def __init__(self, n_chans, n_outputs, n_times):
            super().__init__(n_chans, n_outputs, n_times)

    recording, random_state = small_recording(), torch.get_rng_state()
    decoder = flextorch.fit(recording, model=Local, overrides=[*NET[1:], "model.folds=2"])
    assert torch.equal(torch.get_rng_state(), random_state)
    decoder.save(tmp_path)
    with pytest.raises(flextorch.InputError, match=r"trust=\[Local\]"):
        flextorch.load(tmp_path)
    loaded = flextorch.load(tmp_path, trust=[Local])
    np.testing.assert_array_equal(loaded.predict(recording), decoder.predict(recording))


@pytest.mark.parametrize(
    "options",
    [
        "model.net._target_=labnets.Dense model.loss._target_=labnets.absolute_error",
        "model.net._target_=labnets.Recurrent model.gate=true model.scheduler=null",
    ],
)
def test_other_kinds_of_network_learn_stream_and_pickle(labnets, options):
    outcome = outcome_of(small_recording(), *LEARNS, *options.split())
    assert outcome.test["mean_r"] > 0.3
    assert_streams_as_it_predicts(pickle.loads(pickle.dumps(outcome.decoder)))


def test_a_raw_window_holds_the_last_samples_at_their_own_rate(labnets):
    options = "model.net._target_=labnets.Dense", "features=raw", "model.epochs=1"
    decoder = outcome_of(small_recording(), *NET, "model.folds=2", *options).decoder
    dense = import_module("labnets").Dense
    member, seen = next(m for m in decoder.modules() if isinstance(m, dense)), []
    member.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    decoder.predict(small_recording().signal[:800])
    (windows,) = seen
    assert (member.sfreq, windows.shape[0], windows.shape[2]) == (400, 50, 160)
    torch.testing.assert_close(windows[-1, :, :-16], windows[-2, :, 16:])


def test_a_member_never_learns_from_the_labels_of_its_fold(monkeypatch):
    step, checked = Net.training_step, []

    def spied(self, batch, number):
        targets, start = self.prepared.targets, self.start
        y, folds = (targets.y - start.rest) / start.scale, targets.folds(3)
        for member, held_out in enumerate(folds.held_out):
            checked.append(bool(torch.isin(batch[1][:, member, -1], y[held_out]).any()))
        return step(self, batch, number)

    monkeypatch.setattr(Net, "training_step", spied)
    ramp = np.linspace(0, 1, 600)
    recording = flextorch.Recording(features=np.c_[ramp, np.sin(99 * ramp)], targets=ramp, sfreq=20)
    flextorch.fit(recording, "net", overrides=NET[1:])
    assert len(checked) == 90
    assert not any(checked)


def test_a_resumed_network_ends_as_an_unbroken_one(labnets, cli, refused):
    plateau = "model.scheduler._target_=torch.optim.lr_scheduler.ReduceLROnPlateau"
    train = "train", *QUICK, *CLEAR, *OWN_NET, plateau
    train += ("+model.scheduler={patience:0,threshold:0.9,factor:0.7}",)
    stop = "trainer.callbacks={_target_:labnets.%s,names:[SIGINT]}"
    assert cli(*train, stop % "Signal", "run_dir=run")[0] == 130
    assert cli("train", "resume=run")[0] == cli(*train, "run_dir=whole")[0] == 0
    np.testing.assert_array_equal(predictions("run"), predictions("whole"))
    assert metrics_of("run")["chosen"]["epoch"] == 3

    Path("signalled").unlink()
    cli(*train, stop % "Hoarder", "run_dir=odd")
    assert "state_dict of a callback" in refused("train", "resume=odd")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("model.net._target_=labnets.Transposed", "returned shape (2, 10, 5). It must map"),
        ("model.net._target_=labnets.Needy", "whichever of n_chans, n_outputs, n_times and sfreq"),
        ("model.net._target_=labnets.Long", "It works with model.window=1.2."),
        ("model.net._target_=labnets.Peeking", "another output alone than in a batch"),
        ("model.net._target_=labnets.Forgetful", "in two chunks"),
        ("model.net._target_=labnets.Watch", "subclass of torch.nn.Module"),
        ("model.net._target_=labnets.Absent", "has no attribute 'Absent'"),
        ("model.net._target_=absent.Small", "no absent.py in"),
        ("+model.net.depth=2", "It names: n_chans"),
        ("+model.net.n_chans=2", "follows from the data"),
        ("+model.loss.reduction=none", "does not give one number"),
        ("model.window=1000", "It is in seconds"),
    ],
)
def test_a_network_that_cannot_work_gets_one_message(labnets, option, message):
    with pytest.raises(flextorch.InputError) as caught:
        outcome_of(small_recording(30), *NET, "features.spatial=none", option)
    assert message in str(caught.value)
