"""`flextorch train [overrides]`, a Hydra application."""

import argparse
import math
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from flextorch.configuration.building import Config
from flextorch.configuration.composing import HYDRA_ERRORS, MODULE, explain, resolve
from flextorch.configuration.overrides import prepare
from flextorch.errors import InputError
from flextorch.runs.folder import RunFolder
from flextorch.runs.launchers import launchable
from flextorch.runs.sweeps import MULTIRUN_FLAGS, Sweep, is_sweep, stored_arguments
from flextorch.system.console import say, show_warnings_plainly
from flextorch.system.importing import failure
from flextorch.system.json_values import flatten
from flextorch.system.shell import pasteable, quoted

INSPECTING = ("-h", "--help", "-c", "--cfg", "-i", "--info", "--hydra-help")


def main(arguments: list[str]) -> None:
    if resumed := [a.removeprefix("resume=") for a in arguments if a.startswith("resume=")]:
        if len(arguments) > 1:
            raise InputError("resume=DIR takes no other option: the run goes on as it began.")
        return resume(Path(resumed[0].strip("'\"")).expanduser().resolve())
    # Hydra takes its overrides in one unbroken row, which a flag among them would end.
    arguments = sorted(arguments, key=lambda argument: argument not in MULTIRUN_FLAGS)
    arguments = launchable([prepare(argument) for argument in arguments])
    if any(a.startswith("sweep=") for a in arguments) and not set(INSPECTING) & set(arguments):
        return sweep(arguments)
    launch(arguments)


def launch(arguments: list[str]) -> None:
    # Hydra reads sys.argv, and prints a traceback of its own unless told to raise.
    argv = [sys.argv[0], *arguments]
    with (
        patch.object(sys, "argv", argv),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
        # From Python 3.14, argparse rejects a help text of Hydra's that is not a string.
        patch.object(argparse.ArgumentParser, "_check_help", lambda *_: None, create=True),
    ):
        try:
            hydra.main(f"pkg://{MODULE}", "train", version_base="1.3")(job)()
        except HYDRA_ERRORS as error:
            raise explain(error) from error


def job(composed: DictConfig) -> float:
    """One run, which returns its validation score. A launcher may call it in another process."""
    show_warnings_plainly()
    runtime = HydraConfig.get()
    several = runtime.mode == RunMode.MULTIRUN
    try:
        config: Config = resolve(composed) | {"run_dir": runtime.runtime.output_dir}
        if config["cache"]["enabled"] == "auto":
            config["cache"]["enabled"] = several
        if several:
            say(f"\nJob {runtime.job.num}: {' '.join(runtime.overrides.task)}")
        requeues = "submitit" in runtime.launcher["_target_"]
        score = take_up(config) if several and requeues else train(config, resuming=False)
        if several and "optuna" in runtime.sweeper["_target_"] and not math.isfinite(score):
            raise InputError("Its validation score is undefined.")
        return score
    except InputError as error:
        if several:
            say(f"Job {runtime.job.num} failed: {error}")
            raise
        # Hydra would add a message of its own to any ordinary exception.
        say(f"error: {error}")
        raise SystemExit(1) from None
    except Exception as error:
        if several:  # The sweeper would count it without a word.
            say(f"Job {runtime.job.num} failed: {failure(error)}")
        raise


def take_up(config: Config) -> float:
    """A job that was preempted or timed out starts again, and finds its own earlier work."""
    folder = RunFolder(Path(config["run_dir"]))
    if not folder.has_work or not folder.began_as(config, dict(flatten(config, "."))):
        return train(config, resuming=False)
    say(f"Going on in {folder.path}")
    if not folder.finished:
        return train(folder.read_config() | {"run_dir": config["run_dir"]}, resuming=True)
    metrics = folder.read_metrics()
    score = metrics["validation"][metrics["protocol"]["headline"]]
    return math.nan if score is None else float(score)


def train(config: Config, resuming: bool) -> float:
    from flextorch.runs.experiment import run

    folder = RunFolder(Path(config["run_dir"]))
    with resumable(folder.path):
        outcome = run(config, folder, resume=resuming)
    return float(outcome.validation[outcome.decoder.task.headline])


def sweep(arguments: list[str]) -> None:
    study = Sweep.open(arguments)
    if remaining := study.remaining():
        try:
            with resumable(study.folder):
                launch(remaining)
        except InputError:
            raise
        except ValueError as error:
            # Optuna also raises this when it has no best trial, which the summary puts better.
            if study.remaining() or study.succeeded():
                raise InputError(f"The sweep cannot go on: {error}") from error
    script = Path(sys.argv[0]).name == "train.py"
    print(
        study.summary(
            f"python {quoted(Path(sys.argv[0]).as_posix())}" if script else "flextorch train"
        )
    )


def resume(path: Path) -> None:
    folder = RunFolder(path)
    if is_sweep(path):
        sweep(stored_arguments(path))
    elif folder.finished:
        say(f"The run in {path} has finished: there is nothing to resume.")
    else:
        train(folder.read_config() | {"run_dir": str(path)}, resuming=True)


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, and answer either with the way to go on.

    A launcher's own handler stays: submitit outlives SIGTERM in order to requeue the job.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if ours := in_main_thread and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say(f"Stopped. Continue with: flextorch train {pasteable('resume', folder)}")
        raise
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
