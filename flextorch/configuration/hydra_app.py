"""Running a function as a Hydra application, on arguments that are not those of the process.

This is the one module that touches a private part of argparse.
"""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import hydra
from omegaconf import DictConfig

from flextorch.configuration.composing import HYDRA_ERRORS, MODULE, explain

# Unless this variable is set, Hydra prints an exception itself and exits, where we want it raised.
RAISE_ERRORS = "HYDRA_FULL_ERROR"


def run_app(job: Callable[[DictConfig], float], arguments: Sequence[str]) -> None:
    """Call `job` with each configuration that the arguments describe: one, or a multirun's."""
    with ExitStack() as restore:
        # `hydra.main` takes no arguments, and reads sys.argv.
        restore.callback(setattr, sys, "argv", sys.argv)
        sys.argv = [sys.argv[0], *arguments]
        if (before := os.environ.get(RAISE_ERRORS)) is None:
            restore.callback(os.environ.pop, RAISE_ERRORS, None)
        else:
            restore.callback(os.environ.update, {RAISE_ERRORS: before})
        os.environ[RAISE_ERRORS] = "1"
        # From Python 3.14, argparse rejects a help text that is not a string, as one of Hydra's is.
        if check_help := getattr(argparse.ArgumentParser, "_check_help", None):
            restore.callback(setattr, argparse.ArgumentParser, "_check_help", check_help)
            setattr(argparse.ArgumentParser, "_check_help", lambda *_: None)  # noqa: B010
        try:
            hydra.main(f"pkg://{MODULE}", "train", version_base="1.3")(job)()
        except HYDRA_ERRORS as error:
            raise explain(error) from error
