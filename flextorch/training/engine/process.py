"""Keeping Lightning from taking over the process: its rank, its logging and its signals.

This is the one module that reaches into Lightning's private attributes.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from lightning import Trainer
from lightning.pytorch.utilities import rank_zero_only
from torch.multiprocessing.spawn import ProcessExitedException, ProcessRaisedException

from flextorch.errors import InputError

# A scheduler or torchrun sets these for a distributed job, which a Trainer may be no part of.
LAUNCH_VARIABLES = (
    *("RANK", "LOCAL_RANK", "NODE_RANK", "GROUP_RANK", "WORLD_SIZE", "LOCAL_WORLD_SIZE"),
    *("MASTER_ADDR", "MASTER_PORT", "TORCHELASTIC_USE_AGENT_STORE", "TORCHELASTIC_RUN_ID"),
)
# Lightning's notices and tips concern its own defaults, and are hidden. What a callback or a
# profiler says is shown, since the user asked for it.
LOG_LEVELS = {
    **dict.fromkeys(("lightning", "lightning.pytorch", "lightning.fabric"), logging.ERROR),
    **dict.fromkeys(("lightning.pytorch.callbacks", "lightning.pytorch.profilers"), logging.INFO),
}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    levels = {name: logging.getLogger(name).level for name in LOG_LEVELS}
    try:
        with warnings.catch_warnings():
            silence_lightning()
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


@contextmanager
def isolated_lightning() -> Iterator[None]:
    """Silence Lightning, and make this process rank 0 whatever a job scheduler has set."""
    hidden = {name: os.environ.pop(name) for name in LAUNCH_VARIABLES if name in os.environ}
    # Lightning reads the rank from the environment once, and keeps it on this function.
    ranked: Any = rank_zero_only
    rank, ranked.rank = ranked.rank, 0
    try:
        with quiet_lightning():
            yield
    finally:
        ranked.rank = rank
        for name in LAUNCH_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(hidden)


def silence_lightning() -> None:
    for name, level in LOG_LEVELS.items():
        logging.getLogger(name).setLevel(level)
    warnings.filterwarnings("ignore", module="lightning")
    warnings.filterwarnings("ignore", message=".*LeafSpec")


def launcher_handles_sigterm() -> bool:
    """Whether a launcher such as submitit has its own handler, to outlast SIGTERM and requeue."""
    return signal.getsignal(signal.SIGTERM) not in (signal.SIG_DFL, signal.default_int_handler)


@contextmanager
def keeping_signals(trainer: Trainer, spawns: bool = False) -> Iterator[None]:
    """Around `trainer.fit`: keep the process's signal handlers, and let no worker outlive it."""
    # Lightning would exit on SIGTERM before submitit could requeue a preempted job. It has no
    # option against that, and putting the handler back from a hook would leave a gap.
    trainer._signal_connector.register_signal_handlers = _nothing  # type: ignore[method-assign]
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with _spawning(trainer) if spawns else nullcontext():
            yield
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        # Lightning answers Ctrl-C by ignoring the next and exiting, which would end a notebook.
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None


def _nothing() -> None:
    """A function of the module, and no lambda, since a worker gets the trainer by pickle."""


@contextmanager
def _spawning(trainer: Trainer) -> Iterator[None]:
    """Around a fit on several devices: explain a worker's failure, and end every worker."""
    if multiprocessing.current_process().daemon:
        raise InputError(
            "Several devices need a process each, which a daemonic process cannot start. "
            "Set trainer.devices=1."
        )
    # A worker would inherit this process's start method, and knows nothing of joblib's.
    method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    except ProcessRaisedException as error:
        _, found, message = str(error).rpartition(f"{InputError.__name__}: ")
        raise (InputError(message.strip()) if found else error) from None
    except (ProcessExitedException, pickle.PicklingError, AttributeError) as error:
        if isinstance(error, AttributeError) and "local object" not in str(error):
            raise
        raise InputError(
            f"The process of a device could not run ({error}). Each imports your classes anew, so "
            "define them at the top of a module, and guard a script with "
            "`if __name__ == '__main__':`. Or set trainer.devices=1."
        ) from error
    finally:
        multiprocessing.set_start_method(method, force=True)
        for worker in trainer.strategy.launcher.procs:  # type: ignore[union-attr]
            worker.kill()
            worker.join()
