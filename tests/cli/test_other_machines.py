"""Windows's shells and code pages, as far as they can be played here."""

import io
import json
import shlex
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import pytest

from flextorch.cli import main
from flextorch.decoding import storage
from flextorch.system import shell
from flextorch.system.json_values import to_json
from tests.support import QUICK

AWKWARD = ["model.anchor=interval(0,10)", "data.path=['a b',c]", 'a="b c"', "a=b c\\"]


def test_output_survives_a_legacy_code_page(cli, no_figures, monkeypatch):
    cli("train", *QUICK, "-m", "model=linear,kalman", "run_dir=脳")
    assert "−" in cli("compare", "脳")[1]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
        assert main(["compare", "脳"]) == 0
        assert b"kalman" in sys.stdout.buffer.getvalue()


def test_json_means_the_same_in_any_code_page():
    names = ["脳", "a−b", "µ"]
    assert json.loads(to_json(names).encode("cp1252")) == names


@pytest.mark.parametrize("argument", AWKWARD)
def test_a_printed_argument_suits_the_shell(argument, monkeypatch):
    assert shlex.split(shell.quoted(argument)) == [argument]
    monkeypatch.setattr(shell, "WINDOWS", True)
    # Python quotes by the same rules, but only what holds a space.
    assert shell.quoted(argument) == subprocess.list2cmdline([f" {argument}"]).replace(" ", "", 1)


def test_cmd_exe_can_paste_the_resume_command_and_the_manuals_quotes(monkeypatch, cli):
    monkeypatch.setattr(shell, "WINDOWS", True)
    assert shell.path_override("resume", PureWindowsPath(r"C:\a\b")) == "resume=C:/a/b"
    assert shell.path_override("resume", PureWindowsPath(r"C:\a b")) == '"resume=C:/a b"'
    assert "- ch1\n" in cli("train", "'features.bad_channels=[ch1]'", "--cfg", "job")[1]


def test_a_failed_import_is_no_damaged_decoder(monkeypatch):
    def unfit():
        raise ValueError("binary incompatibility")

    monkeypatch.setattr(storage, "_classes", unfit)
    with pytest.raises(ValueError, match=r"^binary"):
        storage.load(Path(__file__).parents[1] / "formats/v1/lwr.safetensors")
