import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import safetensors.torch

import flextorch
from flextorch.lightning import LWR
from flextorch.system import files
from tests.support import QUICK, predictions, save_npz, small_recording

pytestmark = pytest.mark.usefixtures("no_figures")
LONG = (*QUICK, "model.epochs=40", "model.patience=40", "model.learning_rate=1e-5")


def test_a_run_that_is_terminated_then_killed_ends_as_an_uninterrupted_one(cli, refused):
    checkpoint = Path("run/checkpoints/end_to_end.ckpt")

    def written():
        return checkpoint.exists() and checkpoint.stat().st_mtime_ns

    def stopped(how, *arguments):
        before, command = written(), [sys.executable, "-m", "flextorch", "train", *arguments]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while written() == before:
                assert process.poll() is None
                time.sleep(0.005)
            process.send_signal(how)
            errors = process.stderr.read()
        assert process.returncode != 0
        assert "Traceback" not in errors
        assert not Path("run/metrics.json").exists()
        return errors

    resume = stopped(signal.SIGTERM, *LONG, "run_dir=run").split()[-1]
    stopped(signal.SIGKILL, resume)
    assert resume in refused("train", *LONG, "run_dir=run")
    status, _, errors = cli("train", resume)
    assert status == 0
    assert "gate" not in errors  # Finished phases are not trained again.
    cli("train", *LONG, "run_dir=whole")
    np.testing.assert_array_equal(predictions("run"), predictions("whole"))
    assert json.loads(Path("run/metrics.json").read_text())["chosen"]["epoch"] > 5


def test_ctrl_c_keeps_the_best_epoch_and_changed_data_are_refused(cli, refused, monkeypatch):
    save_npz("data.npz", small_recording())
    arguments = (
        "train",
        "data=file",
        "data.path=data.npz",
        "model.folds=2",
        "model.learning_rate=0.02",
    )
    cli(*arguments, "run_dir=whole")
    best = json.loads(Path("whole/metrics.json").read_text())["chosen"]["epoch"]

    def interrupt(self):
        if self.current_epoch == best + 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(LWR, "on_train_epoch_start", interrupt)
        assert cli(*arguments, "run_dir=run")[0] == 130
    save_npz("data.npz", small_recording(seed=1))
    assert "has changed" in refused("train", "resume=run")
    save_npz("data.npz", small_recording())
    assert cli("train", "resume=run")[0] == 0
    np.testing.assert_array_equal(predictions("run"), predictions("whole"))


def test_a_full_disk_is_one_message_and_leaves_the_old_file(refused, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    files.write(Path("old"), "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(flextorch.InputError, match="No space left"):
        files.write(Path("old"), "new")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old": "old"}
    assert "No space left" in refused("train", *QUICK)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"format_version": "99"}, "format version 99, newer"),
        ({"format_version": "1", "decoder": '{"class": "os.system", "arguments": {}}'}, "damaged"),
        (None, "not a flextorch decoder"),
    ],
)
def test_a_newer_or_foreign_decoder_is_refused_by_name(tmp_path, metadata, message):
    safetensors.torch.save_file({}, tmp_path / "decoder.safetensors", metadata)
    with pytest.raises(flextorch.InputError, match=rf"decoder\.safetensors.*{message}"):
        flextorch.load(tmp_path)
