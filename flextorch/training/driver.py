"""Running learners: the device, the loggers, and checkpoints to resume from."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Callback, Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment

from flextorch.errors import InputError
from flextorch.system.console import progress, say
from flextorch.system.json_values import flatten
from flextorch.training import options as group
from flextorch.training.callbacks import (
    AtomicCheckpoints,
    CheckMonitors,
    CheckWeights,
    CloseEpoch,
    SaveEachEpoch,
)
from flextorch.training.data import FrameData
from flextorch.training.learner import Descent, Learner
from flextorch.training.process import isolated_lightning, keeping_signals


@dataclass(frozen=True)
class Driver:
    """Where and how a run trains. Without a folder, it writes nothing of its own.

    Attributes:
        options: The `trainer` group: arguments of Lightning's `Trainer`.
        logger, other_loggers: The run's TensorBoard log, and those of `trainer.logger`.
        scope: Tells apart phases of the same name, such as those of different folds.
        descents: The phases so far that descended a gradient, in any scope.
    """

    options: dict[str, Any]
    seed: int
    device: torch.device
    n_devices: int
    folder: Path | None
    logger: TensorBoardLogger | None
    other_loggers: list[Logger]
    scope: str = ""
    descents: list[str] = field(default_factory=list)

    @classmethod
    @isolated_lightning()
    def create(cls, options: dict[str, Any], seed: int, folder: Path | None) -> "Driver":
        options = group.accepted(options)
        probe = _trainer(options, [], group.callbacks(options))
        if probe.world_size > 1 and options["strategy"] == "auto":
            return cls.create(options | {"strategy": "ddp"}, seed, folder)
        device, logger = probe.strategy.root_device, None
        if options.get("sync_batchnorm") and probe.world_size > 1 and device.type == "cpu":
            raise InputError("trainer.sync_batchnorm cannot be obeyed: torch has it only on GPUs.")
        if folder and options.get("logger") is not False:
            logger = TensorBoardLogger(folder, "", "tensorboard", default_hp_metric=False)
        return cls(options, seed, device, probe.world_size, folder, logger, group.loggers(options))

    def within(self, name: str) -> "Driver":
        return replace(self, scope=f"{self.scope}{name}/")

    def alone(self) -> "Driver":
        """For a phase that runs on the first device only."""
        first = [self.device.index] if self.device.type == "cuda" else 1
        single = {"devices": first, "strategy": "auto"}
        return replace(self, options=self.options | single, n_devices=1)

    def fit(self, name: str, learner: Learner, epochs: int, data: FrameData | None = None) -> None:
        """Train a phase, or go on from its checkpoint. A solver needs no `data`."""
        learner.phase = self.scope + name
        if learner.automatic_optimization:
            self.descents.append(learner.phase)
        if data is not None and data.batch_size < self.n_devices:
            raise InputError(
                f"A batch of {data.batch_size} cannot be shared between {self.n_devices} devices. "
                "Raise model.batch_size."
            )
        path = None
        if self.folder and self.options.get("enable_checkpointing", True):
            path = self.folder / "checkpoints" / f"{learner.phase.replace('/', '-')}.ckpt"
        saved = _read_checkpoint(path) if path and path.exists() else None
        if saved and saved["finished"]:
            learner.load_state_dict(saved["state_dict"])
        else:
            self._train(learner, epochs, data, path, resume=bool(saved))
        if isinstance(learner, Descent) and not learner.best["weights"]:
            raise InputError(
                f"'{learner.phase}' would train nothing: a trainer option, such as max_time or "
                "limit_train_batches, ends it before its first step."
            )
        learner.to(self.device)

    @isolated_lightning()
    def _train(
        self, learner: Learner, epochs: int, data: FrameData | None, path: Path | None, resume: bool
    ) -> None:
        options = self.options
        if not learner.automatic_optimization:
            # A solver that stopped early would leave folds unsolved, so it gets no limits.
            kept = (*group.FOR_SOLVERS, "devices", "strategy")
            options = {name: value for name, value in self.alone().options.items() if name in kept}
        epochs = options.get("max_epochs", max(epochs, options.get("min_epochs", 0)))
        options = {"default_root_dir": self.folder} | options | {"max_epochs": epochs}
        # What a worker writes is unknown to this process's loggers, so it gets its own.
        others = self.other_loggers if options["strategy"] == "auto" else group.loggers(options)
        own = group.callbacks(options)
        our_bar = "enable_progress_bar" not in options and not _any(own, ProgressBar)
        bar = progress(learner.phase, epochs if epochs > 0 else None) if our_bar else nullcontext()
        with bar as advance:
            last = [CheckMonitors(), *([SaveEachEpoch(path)] if path else [])]
            last += [CheckWeights(learner)] if own else []
            loggers = [self.logger, *others] if self.logger else others
            trainer = _trainer(options, loggers, [CloseEpoch(advance), *own, *last])
            try:
                with keeping_signals(trainer), _kept_open(self.other_loggers):
                    start = path if resume else None
                    trainer.fit(learner, data or range(1), ckpt_path=start, weights_only=True)
            except MisconfigurationException as error:
                raise _unworkable(error) from error

    @isolated_lightning()
    def finish(self, config: Mapping[str, Any], scores: Mapping[str, Any]) -> None:
        """Give the user's loggers the settings and scores, and name any unused option."""
        numbers = {
            k: v for k, v in flatten(scores, "/") if isinstance(v, float) and math.isfinite(v)
        }
        for logger in self.other_loggers:
            logger.log_hyperparams(dict(flatten(config, ".")))
            logger.log_metrics(numbers, 0)
            logger.save()
            logger.finalize("success")
        if not self.descents and (unused := group.only_for_descent(self.options)):
            say(
                f"warning: {', '.join(unused)} had no effect: with these settings, "
                f"model={config['model']['name']} is solved, and descends no gradient."
            )


@contextmanager
def _kept_open(loggers: list[Logger]) -> Iterator[None]:
    """Lightning finalises a logger after every phase, which ends the run in MLflow or Comet."""
    for logger in loggers:
        vars(logger)["finalize"] = partial(_after_phase, logger)
    try:
        yield
    finally:
        for logger in loggers:
            del vars(logger)["finalize"]


def _after_phase(logger: Logger, status: str) -> None:
    if status == "success":
        logger.save()
    else:
        type(logger).finalize(logger, status)


def _trainer(options: dict[str, Any], loggers: list[Logger], callbacks: list[Callback]) -> Trainer:
    quiet = {"enable_progress_bar": _any(callbacks, ProgressBar), "enable_model_summary": False}
    arguments: dict[str, Any] = quiet | group.arguments(options)
    try:
        return Trainer(
            **arguments,
            logger=loggers or False,
            callbacks=callbacks,
            enable_checkpointing=_any(callbacks, Checkpoint),
            # The plain environment keeps Lightning from taking a SLURM job for a distributed one.
            plugins=[AtomicCheckpoints(), LightningEnvironment()],
            use_distributed_sampler=False,
        )
    except (MisconfigurationException, ValueError, TypeError, RuntimeError, ImportError) as error:
        raise _unworkable(error) from error


def _any(callbacks: list[Callback], kind: type) -> bool:
    return any(isinstance(callback, kind) for callback in callbacks)


def _unworkable(error: Exception) -> InputError:
    return InputError(f"The trainer options do not work here: {error}")


def _read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        return dict(torch.load(path, map_location="cpu", weights_only=True))
    except ImportError:
        raise
    except Exception as error:
        cause = f"is damaged ({type(error).__name__})"
        if unsafe := re.search(r"Unsupported global: GLOBAL (\S+)", str(error)):
            cause = (
                f"holds a {unsafe[1]}, which cannot be loaded safely. Keep only tensors, numbers "
                "and text in the state_dict of a callback, an optimiser or a scheduler"
            )
        raise InputError(
            f"{path} {cause}. Delete it and resume: that phase will start again."
        ) from error
