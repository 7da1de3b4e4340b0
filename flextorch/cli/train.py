"""`flextorch train [overrides]`, a Hydra application."""

import math
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from flextorch.configuration.building import Config
from flextorch.configuration.composing import resolve
from flextorch.configuration.hydra_app import run_app
from flextorch.configuration.overrides import has_several_values, key_of, prepare
from flextorch.errors import InputError
from flextorch.runs.folder import RunFolder
from flextorch.runs.labels import job_label
from flextorch.runs.launchers import with_launcher_defaults
from flextorch.runs.sweeps import MULTIRUN_FLAGS, Sweep, is_sweep, stored_arguments
from flextorch.system.console import progress, say, show_warnings_plainly
from flextorch.system.importing import failure
from flextorch.system.json_values import flatten
from flextorch.system.shell import path_override, quoted

# With one of these, Hydra prints something and trains nothing.
INSPECTION_FLAGS = ("-h", "--help", "-c", "--cfg", "-i", "--info", "--hydra-help")


def main(arguments: list[str]) -> None:
    if resumed := [a.removeprefix("resume=") for a in arguments if a.startswith("resume=")]:
        if len(arguments) > 1:
            raise InputError("resume=DIR takes no other option: the run goes on as it began.")
        return resume(Path(resumed[0].strip("'\"")).expanduser().resolve())
    # Hydra's parser stops taking overrides at the first flag among them, so -m goes first.
    arguments = sorted(arguments, key=lambda argument: argument not in MULTIRUN_FLAGS)
    arguments = with_launcher_defaults([prepare(argument) for argument in arguments])
    if any(a.startswith("sweep=") for a in arguments) and not set(INSPECTION_FLAGS) & set(
        arguments
    ):
        return sweep(arguments)
    run_jobs(arguments)


def run_jobs(arguments: list[str]) -> None:
    varied = [key_of(argument) for argument in arguments if has_several_values(argument)]
    run_app(lambda composed: job(composed, varied), arguments)


def job(composed: DictConfig, varied: Sequence[str]) -> float:
    """One run, which returns its validation score. A launcher may call it in another process."""
    show_warnings_plainly()
    runtime = HydraConfig.get()
    multirun = runtime.mode == RunMode.MULTIRUN
    try:
        config: Config = resolve(composed) | {"run_dir": runtime.runtime.output_dir}
        if config["cache"]["enabled"] == "auto":
            config["cache"]["enabled"] = multirun
        if multirun:
            say(f"\nJob {runtime.job.num}: {' '.join(runtime.overrides.task)}")
        requeues = "submitit" in runtime.launcher["_target_"]
        overrides = list(runtime.overrides.task)
        swept = map(key_of, runtime.sweeper.get("params") or ())
        start = partial(train, overrides=overrides, label=job_label(overrides, [*varied, *swept]))
        score = train_or_continue(config, start) if multirun and requeues else start(config, False)
        if multirun and "optuna" in runtime.sweeper["_target_"] and not math.isfinite(score):
            raise InputError("Its validation score is undefined.")
        return score
    except InputError as error:
        if multirun:
            say(f"Job {runtime.job.num} failed: {error}")
            raise
        # Hydra would add a message of its own to any ordinary exception.
        say(f"error: {error}")
        raise SystemExit(1) from None
    except Exception as error:
        if multirun:  # The sweeper would count it without a word.
            say(f"Job {runtime.job.num} failed: {failure(error)}")
        raise


def train_or_continue(config: Config, start: Callable[[Config, bool], float]) -> float:
    """For a job that SLURM may have requeued: continue its own earlier work, if there is any."""
    folder = RunFolder(Path(config["run_dir"]))
    if not folder.has_work or not folder.began_as(config, dict(flatten(config, "."))):
        return start(config, False)
    say(f"Going on in {folder.path}")
    if not folder.finished:
        return start(folder.read_config() | {"run_dir": config["run_dir"]}, True)
    metrics = folder.read_metrics()
    score = metrics["validation"][metrics["protocol"]["headline"]]
    return math.nan if score is None else float(score)


def train(config: Config, resuming: bool, overrides: Sequence[str] = (), label: str = "") -> float:
    """Fill the run folder, and return the validation score, which is what a sweep maximises."""
    with progress("loading the libraries", brief=True):
        from flextorch.runs.experiment import run

    folder = RunFolder(Path(config["run_dir"]))
    with resumable(folder.path):
        outcome = run(config, folder, resume=resuming, overrides=overrides, label=label)
    return float(outcome.validation[outcome.decoder.task.headline])


def sweep(arguments: list[str]) -> None:
    """Run the trials of an Optuna sweep that are still to do, and print the best settings."""
    study = Sweep.open(arguments)
    if remaining := study.remaining():
        try:
            with resumable(study.folder):
                run_jobs(remaining)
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
    """Treat SIGTERM as Ctrl-C, and on either print the command that continues the run.

    A launcher's own handler is left in place: submitit survives SIGTERM in order to requeue the
    job.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    if ours := in_main_thread and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say(f"Stopped. Continue with: flextorch train {path_override('resume', folder)}")
        raise
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
