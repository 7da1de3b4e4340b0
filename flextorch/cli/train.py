"""`flextorch train [overrides]`, a Hydra application."""

import os
import sys
from pathlib import Path
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig

from flextorch.config import HYDRA_ERRORS, MODULE, Config, explain, override, resolve
from flextorch.console import say
from flextorch.errors import InputError
from flextorch.run_folder import RunFolder

# The keys under `data` that hold paths, which are stored absolute so that a run resumes anywhere.
DATA_PATHS = ("path", "root", "target_path")


def main(arguments: list[str]) -> None:
    if resumed := [a.removeprefix("resume=") for a in arguments if a.startswith("resume=")]:
        if len(arguments) > 1:
            raise InputError("resume=DIR takes no other option: the run goes on as it began.")
        return resume(RunFolder(Path(resumed[0].strip("'\"")).expanduser().resolve()))
    argv = [sys.argv[0], *map(quote_paths, arguments)]
    # Hydra reads sys.argv, and prints a traceback of its own unless told to raise.
    with patch.object(sys, "argv", argv), patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
        try:
            hydra.main(f"pkg://{MODULE}", "train", version_base="1.3")(job)()
        except HYDRA_ERRORS as error:
            raise explain(error) from error


def job(composed: DictConfig) -> float:
    """One run, which returns its validation score."""
    try:
        return _start(resolve(composed))
    except InputError as error:
        # Hydra would add a message of its own to any ordinary exception.
        say(f"error: {error}")
        raise SystemExit(1) from None


def _start(config: Config) -> float:
    config["run_dir"] = HydraConfig.get().runtime.output_dir
    for key in DATA_PATHS:
        if config["data"].get(key) not in (None, "???"):
            config["data"][key] = _absolute(config["data"][key])
    return _run(config, RunFolder(Path(config["run_dir"])), resuming=False)


def resume(folder: RunFolder) -> None:
    if folder.finished:
        return say(f"The run in {folder.path} has finished: there is nothing to resume.")
    _run(folder.read_config() | {"run_dir": str(folder.path)}, folder, resuming=True)


def _run(config: Config, folder: RunFolder, resuming: bool) -> float:
    from flextorch.experiment import run

    outcome = run(config, folder, resume=resuming)
    return float(outcome.validation[outcome.decoder.task.headline])


def quote_paths(argument: str) -> str:
    """Quote a value that Hydra's grammar would reject or split, such as a path with an accent."""
    key, equals, value = argument.partition("=")
    if argument.startswith("-") or not equals or value.startswith(("'", '"', "[", "{", "$")):
        return argument
    if key.removeprefix("data.") in DATA_PATHS and os.path.exists(value):  # noqa: PTH110
        return override(key, value)
    try:
        OverridesParser.create().parse_override(argument)
    except HydraException:
        return override(key, value)
    return argument


def _absolute(paths: object) -> object:
    if isinstance(paths, list):
        return [_absolute(path) for path in paths]
    return str(Path(str(paths)).expanduser().absolute())
