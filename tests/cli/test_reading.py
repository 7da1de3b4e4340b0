"""`info`, and how `train`, `predict` and `evaluate` read files."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from tests.support import save_npz, small_recording

RECORDING = small_recording()
NAMES = [f"G{i}" for i in range(RECORDING.n_channels)]
TRAIN = "train", "model=linear", "data=file"


def test_info_gives_each_role_and_its_override(cli):
    Path("a.csv").write_text("time,G1,G2,trigger,thumb\n0,1,5,0,2\n0.002,4,1,1,1\n0.004,2,2,0,4\n")
    status, output, _ = cli("info", "a.csv", "data.exclude=[G2]")
    assert status == 0
    assert [line.split() for line in output.splitlines()[1:6]] == [
        ["time", "time", "unused", "channels=[time]"],
        ["G1", "-", "input", "exclude=[G1]"],
        ["G2", "-", "unused", "channels=[G2]"],
        ["trigger", "trigger", "events", "channels=[trigger]"],
        ["thumb", "target", "target", "exclude=[thumb]"],
    ]
    assert "3 x 1 at 500 Hz" in output


def test_info_shows_the_timeline(cli):
    rows = [i for i in range(3000) if not (200 <= i < 350 or 1000 <= i < 2000)]
    table = [f"{i / 500},{i % 7},{i * i % 5}" for i in rows]
    Path("a.csv").write_text("\n".join(["time,G1,thumb", *table]))
    lines = [" ".join(line.split()) for line in cli("info", "a.csv")[1].splitlines()]
    assert lines[-6:] == [
        "input 0.000 4.000 500 Hz",
        "targets 0.000 4.000 500 Hz",
        "gap in the input 0.400 0.700 the last value is held",
        "gap in the targets 0.400 0.700 masked",
        "bad span 0.400 0.700 masked: neither trained on nor scored",
        "break 2.000 2.000 training cuts the recording here",
    ]


def test_info_needs_no_torch(tmp_path):
    path = save_npz(tmp_path / "a.npz", RECORDING)
    script = (
        f"from flextorch.cli import *; main(['info', r'{path}']); print('torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "thumb" in done.stdout
    assert done.stdout.split()[-1] == "False"


def test_a_new_file_is_read_as_the_run_read_its_own(cli, refused):
    signal = RECORDING.signal
    savemat("é 1.mat", {"a": signal, "b": -signal, "hand": RECORDING.targets, "labels": NAMES})
    options = "signal=a", "sfreq=400", "targets=hand", "target_sfreq=25", "exclude=[G3]"
    assert cli(*TRAIN, "data.path=é 1.mat", *(f"data.{o}" for o in options), "run_dir=run")[0] == 0
    assert cli("predict", "run", "é 1.mat", "-o", "clean.npz")[0] == 0

    lower = [name.lower() for name in NAMES]
    savemat("new.mat", {"other": signal[:, ::-1].T, "labels": lower[::-1]})
    assert cli("predict", "run", "new.mat", "-o", "new.npz")[0] == 0
    with np.load("clean.npz") as clean, np.load("new.npz") as new:
        assert_allclose(new["prediction"], clean["prediction"])

    scores = [
        json.loads(cli("evaluate", "run", "é 1.mat", "--json", *changes)[1])
        for changes in ([], ["signal=b"])
    ]
    assert scores[0] != scores[1]
    assert "missing 'hand'" in refused("evaluate", "run", "new.mat")
    assert "500 Hz" in refused("predict", "run", "new.mat", "-o", "x.csv", "sfreq=500")
    assert "missing channels" in refused("predict", "run", "new.mat", "exclude=G1", "-o", "x.csv")
    save_npz("fast.npz", RECORDING, sfreq=401.0)
    assert "401 Hz" in refused("predict", "run", "fast.npz", "-o", "x.csv")


def test_several_files_train_together_and_names_stay_text(cli, refused):
    names = ["=1+1", "<b>x</b>", "c", "d", "e"]
    for name, start in (("a.npz", 0), ("b.npz", 32)):
        save_npz(name, RECORDING.crop(start, start + 32), target_names=names)
    assert cli(*TRAIN, "data.path=[a.npz,b.npz]", "run_dir=run")[0] == 0
    assert "<b>x" not in Path("run/report.html").read_text()
    assert cli("predict", "run", "b.npz", "-o", "b.csv")[0] == 0
    assert Path("b.csv").read_text().startswith("time,'=1+1,")
    assert "too high" in cli("evaluate", "run", "a.npz")[2]
    assert "twice" in refused(*TRAIN, "data.path=[a.npz,a.npz]")


@pytest.mark.parametrize("argument", ["sfreq", "sfreq=fast", "speed=1"])
def test_a_wrong_option(refused, argument):
    assert argument[:5] in refused("info", save_npz("a.npz", RECORDING), argument)


def test_a_reader_that_leaves_early_gets_no_traceback(tmp_path):
    command = [sys.executable, "-m", "flextorch", "info", save_npz(tmp_path / "a.npz", RECORDING)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
