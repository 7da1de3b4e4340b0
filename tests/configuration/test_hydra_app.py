import argparse
import os
import sys

import pytest
from hydra._internal.utils import get_args_parser

from flextorch import InputError
from flextorch.configuration.hydra_app import RAISE_ERRORS, run_app


def process_state():
    return sys.argv, os.environ.get(RAISE_ERRORS), dict(vars(argparse.ArgumentParser))


@pytest.mark.parametrize("variable", [None, "0"])
def test_an_error_is_raised_and_the_process_is_left_as_it_was(monkeypatch, variable):
    monkeypatch.delenv(RAISE_ERRORS, raising=False)
    if variable:
        monkeypatch.setenv(RAISE_ERRORS, variable)
    before = process_state()
    with pytest.raises(InputError, match="no such option"):
        run_app(lambda _: 0.0, ["nonsense=1"])
    assert process_state() == before


def test_hydra_still_needs_the_private_check_of_argparse_switched_off(monkeypatch):
    """When this fails, either argparse has renamed the check, or the workaround can go."""
    assert sys.version_info < (3, 14) or hasattr(argparse.ArgumentParser, "_check_help")
    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", lambda *_: None, raising=False)
    assert not all(isinstance(action.help, str | None) for action in get_args_parser()._actions)
