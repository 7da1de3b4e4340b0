"""A run's calls of Lightning's Trainer: its device, its loggers, and checkpoints to resume from."""

import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Callback, Checkpoint, ProgressBar
from lightning.pytorch.loggers import Logger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from pydantic import NonNegativeInt

from flextorch.configuration.choices import Choice
from flextorch.configuration.validation import checked
from flextorch.errors import InputError
from flextorch.system.console import progress, say
from flextorch.system.json_values import flatten
from flextorch.system.shell import as_typed
from flextorch.training.batches import BatchData, global_seed
from flextorch.training.engine import options as group
from flextorch.training.engine.callbacks import (
    AtomicCheckpoints,
    CheckMonitors,
    KeepBest,
    PhaseCurves,
    SaveEachEpoch,
    StopEarly,
)
from flextorch.training.engine.checkpoints import checkpoint_of, read_checkpoint, write_checkpoint
from flextorch.training.engine.launch import launched_options
from flextorch.training.engine.migration import is_released, migrate
from flextorch.training.engine.process import isolated_lightning, keeping_signals, quiet_lightning
from flextorch.training.engine.trainable import Trainable


@dataclass(frozen=True)
class Runner:
    """Makes a Trainer for each module that a run fits. Without a folder, it keeps nothing.

    Attributes:
        options: The `trainer` group: arguments of Lightning's `Trainer`.
        logger, other_loggers: The run's TensorBoard log, and those of `trainer.logger`.
        rank: Of this process, where torchrun or SLURM has started several. Only the first writes.
        scope: Tells apart phases of the same name, such as those of different folds.
        descents: The phases so far that had a Trainer, in any scope.
    """

    options: dict[str, Any]
    seed: int
    device: torch.device
    n_devices: int = 1
    folder: Path | None = None
    logger: TensorBoardLogger | None = None
    other_loggers: list[Logger] = field(default_factory=list)
    rank: int | None = None
    scope: str = ""
    descents: list[str] = field(default_factory=list)

    @classmethod
    def create(
        cls, options: dict[str, Any], seed: int, folder: Path | None, label: str = ""
    ) -> "Runner":
        """TensorBoard names a run by its log's folder, which gets the `label`, or keeps its own."""
        options, seed = group.accepted(options), checked(seed, NonNegativeInt, "seed")
        if launched := launched_options(options):
            strategy = options["strategy"].replace("auto", "ddp").replace("_spawn", "")
            options |= launched | {"strategy": strategy}
        with quiet_lightning() if launched else isolated_lightning():
            probe = _trainer(options, [], group.callbacks(options), bool(launched))
            if probe.world_size > 1 and options["strategy"] == "auto":
                options["strategy"] = "ddp_spawn"
            device, rank = probe.strategy.root_device, probe.global_rank if launched else None
            if options.get("sync_batchnorm") and probe.world_size > 1 and device.type == "cpu":
                raise InputError(
                    "trainer.sync_batchnorm cannot be obeyed: torch has it only on GPUs."
                )
            logger = None
            if folder and as_typed(str(folder / label)) != str(folder / label):
                say("warning: TensorBoard cannot write to a path that this locale cannot spell.")
            elif folder and options.get("logger") is not False and not rank:
                label = label or next(
                    (p.name for p in folder.glob("tensorboard/*=*") if p.is_dir()), ""
                )
                logger = TensorBoardLogger(
                    folder, "", "tensorboard", default_hp_metric=False, sub_dir=label or None
                )
            others = [] if rank else group.loggers(options)
            return cls(options, seed, device, probe.world_size, folder, logger, others, rank)

    @classmethod
    def beside(cls, trainer: Trainer, seed: int) -> "Runner":
        """For the parts of a model that are fitted before a user's own Trainer takes over."""
        return cls.on(trainer.strategy.root_device, checked(seed, NonNegativeInt, "seed"))

    @classmethod
    def on(cls, device: torch.device, seed: int = 0) -> "Runner":
        return cls({"accelerator": device.type}, seed, device).alone()

    def within(self, name: str) -> "Runner":
        return replace(self, scope=f"{self.scope}{name}/")

    def alone(self) -> "Runner":
        """For a phase that each process runs by itself, on its own device."""
        own = [self.device.index] if self.device.type == "cuda" else 1
        options = self.options | {"devices": own, "num_nodes": 1, "strategy": "auto"}
        if self.rank:
            return Runner(options | {"logger": None}, self.seed, self.device, scope=self.scope)
        return replace(self, options=options, n_devices=1, rank=None)

    def lightning(self) -> AbstractContextManager[None]:
        """Around anything of Lightning's."""
        return isolated_lightning() if self.rank is None else quiet_lightning()

    def restore(self, module: Trainable) -> None:
        """Give a new module what its checkpoint has, so that its start is not solved again."""
        if (path := self._path(module)) and path.exists():
            saved = read_checkpoint(path)
            if not is_released(saved):
                module.load_state_dict(saved["state_dict"], strict=False)

    def fit(self, module: Trainable, data: BatchData) -> Choice:
        """Train a prepared module, or go on from its checkpoint. Returns the epoch that it keeps.

        A phase has two checkpoints while it trains, the latest and the best. Then one is left, with
        the weights that are kept.
        """
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            latest = self._path(module)
            best = (latest or folder / "latest").with_name(f"{self._name(module)}-best.ckpt")
            saved = read_checkpoint(latest) if latest and latest.exists() else None
            if saved and is_released(saved):
                saved, old_best = migrate(saved, module, data.batches, self.scope + module.phase)
                if saved and latest and not self.rank:
                    write_checkpoint(best, old_best)
                    write_checkpoint(latest, saved)
            if saved and saved["finished"]:
                self.descents.append(self.scope + module.phase)
                return Choice(**saved["kept"])
            reason = self._train(module, data, latest, best, resume=bool(saved))
            module.to(self.device, torch.float32)
            if not module.validated.complete:
                module.revalidate(data.batches.validation)
            kept = Choice(module.validated.epoch, reason)
            if latest and not self.rank:
                ending = {"finished": True, "kept": asdict(kept)}
                write_checkpoint(latest, checkpoint_of(module) | ending)
                best.unlink(missing_ok=True)
            return kept

    def _train(
        self, module: Trainable, data: BatchData, latest: Path | None, best: Path, resume: bool
    ) -> str:
        """Leave the module with the weights to keep, and say why those."""
        phase, rule = self.scope + module.phase, module.stopping()
        if not rule.descends:
            return "no descent is asked for"
        self.descents.append(phase)
        with self.lightning():
            own = group.callbacks(self.options)
        shaping = [type(c).__name__ for c in own if isinstance(c, group.FINAL_WEIGHTS)]
        searches = rule.stop_epoch is None and not shaping
        callbacks: list[Callback] = [*own, CheckMonitors(phase)]
        score, waited = math.nan, 0
        if keeps_best := searches and rule.keeps_best:
            stands = read_checkpoint(best) if resume and best.exists() else checkpoint_of(module)
            if not self.rank:
                write_checkpoint(best, stands)
            score = stands["validated"]["scores"][rule.monitor]
            waited = module.validated.epoch - stands["validated"]["epoch"]
            callbacks.append(KeepBest(best, rule, score))
        if searches and rule.patience:
            callbacks.append(StopEarly(rule, rule.patience, score, waited))
        callbacks += [SaveEachEpoch(latest)] if latest else []
        names = module.state_dict().keys()
        self._call_trainer(module, data, callbacks, latest if resume else None)
        if not module.validated.epoch:
            raise InputError(
                f"'{phase}' would train nothing: a trainer option, such as max_time or "
                "limit_train_batches, ends it before its first step."
            )
        if shaping:
            return f"the last, since {shaping[0]} gives the weights their final form"
        if not keeps_best or self.rank or module.state_dict().keys() != names:
            return "the last that was trained"
        stands, trained = read_checkpoint(best), module.validated.epoch
        last, score = (
            v[rule.monitor] for v in (module.validated.scores, stands["validated"]["scores"])
        )
        if stands["validated"]["epoch"] == trained or not rule.is_better(last, score):
            module.load_state_dict(stands["state_dict"])
        return f"the best {rule.monitor} of the start and {trained} epoch(s)"

    def _call_trainer(
        self, module: Trainable, data: BatchData, callbacks: list[Callback], start: Path | None
    ) -> None:
        phase, options = self.scope + module.phase, self.options
        epochs = options.get(
            "max_epochs", max(module.stopping().epochs, options.get("min_epochs", 0))
        )
        options = {"default_root_dir": self.folder} | options | {"max_epochs": epochs}
        spawns = "spawn" in options["strategy"]
        our_bar = "enable_progress_bar" not in options and not _any(callbacks, ProgressBar)
        bar = progress(phase, epochs if epochs > 0 else None) if our_bar else nullcontext()
        module.logs_to_loggers = False
        with self.lightning(), bar as advance, global_seed(self.device, self.seed):
            # What a worker writes is unknown to this process's loggers, so it gets its own.
            others = group.loggers(options) if spawns else self.other_loggers
            loggers = [self.logger, *others] if self.logger else others
            callbacks = [PhaseCurves(phase, advance), *callbacks]
            trainer = _trainer(options, loggers, callbacks, self.rank is not None)
            try:
                with keeping_signals(trainer, spawns), _kept_open(self.other_loggers):
                    trainer.fit(module, datamodule=data, ckpt_path=start, weights_only=True)
            except MisconfigurationException as error:
                raise _unworkable(error) from error

    def _name(self, module: Trainable) -> str:
        return (self.scope + module.phase).replace("/", "-")

    def _path(self, module: Trainable) -> Path | None:
        if self.folder is None or not self.options.get("enable_checkpointing", True):
            return None
        return self.folder / "checkpoints" / f"{self._name(module)}.ckpt"

    def finish(self, config: Mapping[str, Any], scores: Mapping[str, Any]) -> None:
        """Give the user's loggers the settings and scores, and name any unused option."""
        numbers = {
            k: v for k, v in flatten(scores, "/") if isinstance(v, float) and math.isfinite(v)
        }
        with self.lightning():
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


def _trainer(
    options: dict[str, Any], loggers: list[Logger], callbacks: list[Callback], launched: bool
) -> Trainer:
    defaults = {
        "enable_progress_bar": _any(callbacks, ProgressBar),
        "enable_model_summary": False,
        "enable_autolog_hparams": False,
        "num_sanity_val_steps": 0,
    }
    arguments: dict[str, Any] = defaults | group.arguments(options)
    # The plain environment keeps Lightning from taking a SLURM job for a distributed one.
    plugins: list[Any] = [AtomicCheckpoints(), *([] if launched else [LightningEnvironment()])]
    try:
        return Trainer(
            **arguments,
            logger=loggers or False,
            callbacks=callbacks,
            enable_checkpointing=_any(callbacks, Checkpoint),
            plugins=plugins,
            use_distributed_sampler=False,
        )
    except (MisconfigurationException, ValueError, TypeError, RuntimeError, ImportError) as error:
        raise _unworkable(error) from error


def _any(callbacks: list[Callback], kind: type) -> bool:
    return any(isinstance(callback, kind) for callback in callbacks)


def _unworkable(error: Exception) -> InputError:
    return InputError(f"The trainer options do not work here: {error}")
