"""What the commands say when the machine, a file or a path is not as it should be."""

import errno
import os
import threading
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from hydra.core.override_parser.overrides_parser import OverridesParser
from matplotlib import font_manager
from matplotlib.figure import Figure
from tensorboard.summary.writer.record_writer import RecordWriter

import flextorch
from flextorch import DataWarning, InputError
from flextorch.configuration import overrides
from flextorch.errors import noting_warnings
from flextorch.io.checks import check_size
from flextorch.report import figures, fonts
from flextorch.system import files
from tests.support import QUICK, save_npz, small_recording


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("messages") / "decoder.safetensors"
    options = ["model.folds=2", "features.spatial=none"]
    flextorch.fit(small_recording(), "linear", overrides=options, split="holdout").save(path)
    return path


@pytest.mark.parametrize(("span", "trained"), [((13.37, 19), True), ((45, 64), False)])
def test_evaluate_knows_a_crop_of_the_training_span_in_another_unit(cli, stored, span, trained):
    crop = small_recording().crop(*span)
    save_npz("crop.npz", replace(crop, signal=crop.signal / 1000))
    status, _, errors = cli("evaluate", stored, "crop.npz")
    assert status == 0
    assert ("training data" in errors) == trained


@pytest.mark.parametrize("damage", ["zeros", "one bit", "a name"])
def test_a_damaged_decoder_is_refused(stored, tmp_path, damage):
    content = stored.read_bytes()
    changed = {
        "zeros": content[:-2000] + bytes(2000),
        "one bit": content[:-1] + bytes([content[-1] ^ 1]),
        "a name": content.replace(b"thumb", b"thumc"),
    }
    (tmp_path / stored.name).write_bytes(changed[damage])
    with pytest.raises(InputError, match="is damaged"):
        flextorch.load(tmp_path)


@pytest.mark.parametrize("allocate", [lambda: torch.empty(2**58), lambda: bytearray(2**60)])
def test_running_out_of_memory_is_one_line(refused, monkeypatch, allocate):
    monkeypatch.setattr("flextorch.protocols.continuous.train", lambda *_: allocate())
    message = refused("train", *QUICK, "model=linear")
    assert "does not fit in memory" in message
    assert message.count("\n") == 1


@pytest.mark.usefixtures("no_figures")
def test_a_disk_that_fills_under_tensorboard_is_one_line_with_the_path(refused, monkeypatch):
    def write(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    tracebacks = []
    monkeypatch.setattr(RecordWriter, "write", write)
    monkeypatch.setattr(threading, "excepthook", tracebacks.append)
    message = refused("train", *QUICK, "model=linear", "run_dir=run")
    assert f"Cannot write {Path('run/tensorboard').resolve()}: No space" in message
    assert not tracebacks


def test_a_size_just_above_the_limit_reads_as_above_it():
    with pytest.raises(InputError, match=r"16\.1 GiB, above the size limit of 16 GiB"):
        check_size("a.edf", "the signal", [2**32 + 1])


def labelled(name):
    figure = Figure((1, 1))
    return figure, figure.text(0, 0, name)


def test_a_name_that_the_font_lacks_gets_another_font_or_one_note():
    figure, text = labelled("ᶁ⌒ⓐ")  # Matplotlib ships these in other fonts than its usual one.
    figures.png(figure)
    files = [
        font_manager.findfont(font_manager.FontProperties(family=[f]))
        for f in text.get_fontfamily()
    ]
    assert all(any(c in fonts._characters(file) for file in files) for c in text.get_text())
    unknown = next(c for c in map(chr, range(0x12000, 0x30000)) if not fonts._family_with(c))
    with noting_warnings(), pytest.warns(DataWarning, match="boxes") as caught:
        list(map(figures.png, [labelled(unknown)[0], labelled(unknown)[0]]))
    assert len(caught) == 1


@pytest.mark.parametrize(
    "path", [r"\\server\share\day 1.edf", r"C:\data\(1)\a.edf", "\\\\nas\\c$\\"]
)
def test_a_windows_path_keeps_its_backslashes(monkeypatch, path):
    monkeypatch.setattr(overrides, "_absolute", lambda paths: paths)

    def parsed(argument):
        value = OverridesParser.create().parse_override(overrides.prepare(argument)).value()
        return [getattr(item, "text", item) for item in value] if isinstance(value, list) else value

    assert parsed(f"run_dir={path}") == path
    assert parsed(f"data.path=[{path},{path}]") == [path, path]


@pytest.mark.usefixtures("no_figures")
def test_names_with_accents_survive_an_ascii_locale(cli):
    """There, Python hands over an argument's bytes beyond ASCII as surrogates."""
    typed = "Däumchen".encode().decode("ascii", "surrogateescape")
    names = ["Däumchen", "b", "c", "d", "e"]
    save_npz(f"{typed}.npz", small_recording(), target_names=names)
    data = "data=file", f"data.path={typed}.npz", f"data.targets=['{typed}']"
    assert cli("train", *data, "model=linear", "features.spatial=none", "run_dir=run")[0] == 0
    assert "linear on Däumchen.npz" in Path("run/report.html").read_text("utf-8")
    assert flextorch.load("run").output_names == ["Däumchen"]


def test_an_alias_needs_no_link(tmp_path, monkeypatch):
    def forbidden(*_):
        raise OSError(1314, "A required privilege is not held by the client")

    monkeypatch.setattr(Path, "symlink_to", forbidden)
    monkeypatch.setattr(Path, "hardlink_to", forbidden)
    (tmp_path / "a").write_bytes(b"samples")
    files.alias(tmp_path / "b", tmp_path / "a")
    assert (tmp_path / "b").read_bytes() == b"samples"
