"""Exported files in ONNX Runtime. An export takes seconds, so each decoder covers many stages."""

import json
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch

import flextorch
from flextorch import InputError, Recording
from flextorch.export import file
from flextorch.export.engine import Exported
from flextorch.export.schedule import schedule
from flextorch.stage import Stage
from tests.support import save_npz, small_recording

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/formats"
RECORDING = small_recording()


@cache
def default():
    """With repair, mains, spatial filters, and a window that is no whole number of hops."""
    options = ["model.folds=2", "features.spatial=supervised", "features.window=0.11"]
    decoder = flextorch.fit(RECORDING, "lwr", overrides=[*options, "model.lag=0.1"])
    return decoder, file.exported(decoder)[0]


def assert_streams_alike(decoder, content, rows):
    cuts = np.sort(np.random.default_rng(0).integers(0, len(rows), 100))
    said = [], []
    streams = decoder.open(said[0].append), Exported(content, "test").open(said[1].append)
    pairs = [[stream.outputs(chunk) for stream in streams] for chunk in np.split(rows, cuts)]
    assert all(ours.shape == theirs.shape for ours, theirs in pairs)
    expected, found = map(np.concatenate, zip(*pairs, strict=True))
    np.testing.assert_allclose(found, expected, atol=5e-3 * expected.std())
    assert said[0] == said[1]
    return said[0]


def test_the_default_chain_gives_the_same_outputs_as_soon_and_says_the_same():
    signal = RECORDING.signal[:12_000].copy()
    signal[0], signal[700:720, 2], signal[4000:8000, 1] = np.nan, np.inf, 0
    signal[9000:] *= 3
    dead, louder = assert_streams_alike(*default(), signal)
    assert "ch2 is flat" in dead
    assert "gain is undone" in louder


def test_the_file_keeps_the_contract_and_gives_away_no_folder():
    decoder, content = default()
    model = onnx.load_from_string(content)
    onnx.checker.check_model(model, full_check=True)
    session = Exported(content, "test").session
    (chunk, state), outputs = session.get_inputs(), session.get_outputs()
    assert (chunk.name, chunk.shape, state.name) == ("chunk", [16, 9], "state")
    assert [(x.name, x.shape) for x in outputs] == [
        ("prediction", [5]),
        ("next_state", state.shape),
    ]
    metadata = {entry.key: json.loads(entry.value) for entry in model.metadata_props}
    for key in ("sfreq", "channel_names", "output_names", "lookahead"):
        assert metadata[key] == getattr(decoder, key)
    assert str(ROOT).encode() not in content


def test_the_manuals_loop_runs_without_torch(tmp_path):
    decoder, content = default()
    (tmp_path / "decoder.onnx").write_bytes(content)
    save_npz(tmp_path / "day2.npz", RECORDING.crop(0, 10))
    loop = re.search(r"```python\n(.*?)```", (ROOT / "docs/export.md").read_text(), re.S)[1]
    assert len([line for line in loop.splitlines() if line]) <= 10
    script = f"import sys; sys.modules.update(torch=None, flextorch=None)\n{loop}"
    subprocess.run(
        [sys.executable, "-c", f"{script}np.save('out', frames)"], cwd=tmp_path, check=True
    )
    found, expected = np.load(tmp_path / "out.npy"), decoder.predict(RECORDING.crop(0, 10))
    assert len(found) == len(expected) - round(decoder.lookahead * decoder.frame_rate)
    np.testing.assert_allclose(found, expected[: len(found)], atol=5e-3 * expected.std())


def test_an_exported_file_runs_live(cli, refused):
    Path("decoder.onnx").write_bytes(default()[1])
    save_npz("short.npz", RECORDING.crop(0, 1))
    status, output, _ = cli("live", "decoder.onnx", "--replay", "short.npz", "--name", "exported")
    assert status == 0
    assert "from 400 samples (0 dropped" in output
    Path("decoder.onnx").write_bytes(default()[1][:1000])
    assert "cannot open" in refused("live", "decoder.onnx")


@pytest.mark.parametrize("name", ["v1/linear", "v1/kalman", "v1/snds", "v1/deep_lwr"])
def test_released_decoders_are_exported(cli, name):
    path = STORED / f"{name}.safetensors"
    status, output, errors = cli("export", path, "-o", "decoder.onnx")
    assert (status, errors) == (0, "")
    assert "simulated" in output
    signal = small_recording(n_channels=4).signal[:3000]
    assert_streams_alike(flextorch.load(path), Path("decoder.onnx").read_bytes(), signal)


def test_ready_features_and_the_on_state():
    decoder = flextorch.load(STORED / "v1/lwr.safetensors")
    recording = small_recording(n_channels=4)
    frames = decoder.extractor.run(decoder.rows(recording)).numpy()
    ready = Recording(features=frames, targets=recording.targets[: len(frames)], sfreq=25)
    detector = flextorch.fit(ready, "detector", overrides=["model.folds=2"])
    assert 0 < detector.predict(ready, output="on").mean() < 1
    assert_streams_alike(detector, file.exported(detector)[0], frames)


class Recurrent(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.norm, self.gru = torch.nn.BatchNorm1d(n_chans), torch.nn.GRU(n_chans, n_outputs)

    def forward(self, x):
        return self.gru(self.norm(x).permute(2, 0, 1))[0][-1]


def test_a_users_network_is_exported():
    options = ["model.folds=2", "model.epochs=1", "model.window=0.2", "features.repair=false"]
    decoder = flextorch.fit(RECORDING.crop(0, 30), Recurrent, overrides=options)
    assert_streams_alike(decoder, file.exported(decoder)[0], RECORDING.signal[:2000])


class MaxNorm(torch.nn.Linear):
    def forward(self, x):
        self.weight.data = torch.renorm(self.weight.data, 2, 0, 0.25)
        self.bias.data.clamp_(-0.01, 0.01)
        return super().forward(x)


class Counting(Stage):
    """Its outputs show the last digits of counters that float32 cannot hold."""

    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.head = MaxNorm(n_chans, n_outputs)

    def forward(self, x, state=None):
        first = torch.tensor([2**24 - 9, 2**60 - 9, -(2**44) - 9]), torch.tensor(2.0**40).double()
        counts, time = state or first
        steps = torch.arange(x.shape[1])
        digits = ((counts + steps[:, None]) % 3).sum(1) + (time + steps - 2.0**40).float() / 100
        return self.head(x) + digits[:, None], (counts + x.shape[1], time + x.shape[1])


def test_max_norm_layers_and_wide_counters_are_exported():
    x = np.random.default_rng(0).standard_normal((300, 3)).astype(np.float32)
    options = ["model.folds=2", "model.epochs=1", "model.steps=2", "features.repair=false"]
    recording = Recording(features=x, targets=x[:, 0], sfreq=20)
    decoder = flextorch.fit(recording, Counting, overrides=options)
    assert_streams_alike(decoder, file.exported(decoder)[0], x)


def test_a_file_that_differs_from_predict_is_not_written(refused, monkeypatch):
    other = flextorch.load(STORED / "v1/lwr.safetensors")
    next(m for m in other.modules() if hasattr(m, "alpha")).alpha.mul_(1.2)
    content = file._content(other)
    monkeypatch.setattr(file, "_content", lambda _: content)
    assert "not written" in refused("export", STORED / "v1/lwr.safetensors", "-o", "x.onnx")
    assert not Path("x.onnx").exists()


@pytest.mark.parametrize(
    ("changes", "reason"), [({"particles": 50}, "particle filter"), ({"lag": None}, "look-ahead")]
)
def test_what_cannot_be_exported_is_refused_with_the_reason(changes, reason):
    decoder = flextorch.load(STORED / "v1/snds.safetensors")
    vars(next(m for m in decoder.modules() if hasattr(m, "particles"))).update(changes)
    with pytest.raises(InputError, match=reason):
        file.exported(decoder)


def test_a_classifier_of_trials_is_refused(refused):
    assert "whole trials" in refused("export", STORED / "v1/xcorr.safetensors", "-o", "x.onnx")


def test_a_state_that_never_settles_is_named():
    class Counting(Stage):
        def forward(self, x, state=None):
            return x, (state or 0) + 1

    with pytest.raises(InputError, match="state of Counting"):
        schedule([Counting()], torch.zeros(1, 2))
