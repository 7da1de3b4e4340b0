"""Running learners: the device, quiet trainers, TensorBoard, and checkpoints to resume from."""

import io
import logging
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Callback, Checkpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch.multiprocessing.spawn import ProcessRaisedException

from flextorch.errors import InputError
from flextorch.system import files
from flextorch.system.console import progress
from flextorch.training.data import FrameData
from flextorch.training.learner import Learner

LIGHTNING_LOGGERS = [logging.getLogger(f"lightning{part}") for part in ("", ".pytorch", ".fabric")]


@dataclass(frozen=True)
class Driver:
    """Where and how a run trains. Without a folder, nothing is written.

    Attributes:
        options: The `trainer` group: arguments of Lightning's `Trainer`.
        scope: Tells apart phases of the same name, such as those of different folds.
    """

    options: dict[str, Any]
    seed: int
    device: torch.device
    n_devices: int
    folder: Path | None
    logger: TensorBoardLogger | None
    scope: str = ""

    @classmethod
    def create(cls, options: dict[str, Any], seed: int, folder: Path | None) -> "Driver":
        if options.get("strategy") == "ddp":
            # Lightning's "ddp" would start the whole command again in every process.
            options = options | {"strategy": "ddp_spawn"}
        with quiet_lightning():
            try:
                probe = _trainer(options, logger=False, enable_checkpointing=False)
            except (
                MisconfigurationException,
                ValueError,
                TypeError,
                RuntimeError,
                ImportError,
            ) as error:
                raise InputError(f"The trainer options do not work here: {error}") from error
        logger = None
        if folder:
            logger = TensorBoardLogger(folder, "", "tensorboard", default_hp_metric=False)
        return cls(options, seed, probe.strategy.root_device, probe.world_size, folder, logger)

    def within(self, name: str) -> "Driver":
        return replace(self, scope=f"{self.scope}{name}/")

    def fit(self, name: str, learner: Learner, epochs: int, data: FrameData | None = None) -> None:
        """Train a phase, or go on from its checkpoint. A solver needs no `data`."""
        learner.phase = self.scope + name
        file_name = learner.phase.replace("/", "-") + ".ckpt"
        path = self.folder and self.folder / "checkpoints" / file_name
        saved = _read_checkpoint(path) if path and path.exists() else None
        if saved and saved["finished"]:
            learner.load_state_dict(saved["state_dict"])
        else:
            self._train(learner, epochs, data, path, resume=bool(saved))
        learner.to(self.device)

    def _train(
        self, learner: Learner, epochs: int, data: FrameData | None, path: Path | None, resume: bool
    ) -> None:
        options = dict(self.options)
        if not learner.automatic_optimization:
            options = {"accelerator": options["accelerator"], "devices": self._first_device()}
        options["max_epochs"] = options.get("max_epochs") or epochs
        with quiet_lightning(), progress(learner.phase, options["max_epochs"]) as advance:
            trainer = _trainer(
                options,
                logger=self.logger or False,
                callbacks=[Advance(advance), *([SaveEachEpoch(path)] if path else [])],
                enable_checkpointing=bool(path),
            )
            try:
                trainer.fit(
                    learner, data or range(1), ckpt_path=path if resume else None, weights_only=True
                )
            except SystemExit:
                # Lightning answers Ctrl-C and SIGTERM by exiting, which would end a notebook.
                signal.signal(signal.SIGINT, signal.default_int_handler)
                raise KeyboardInterrupt from None
            except ProcessRaisedException as error:
                _, found, message = str(error).rpartition(f"{InputError.__name__}: ")
                raise (InputError(message.strip()) if found else error) from None

    def alone(self) -> "Driver":
        """For a phase that runs on the first device only."""
        single = {"devices": self._first_device(), "strategy": "auto"}
        return replace(self, options=self.options | single, n_devices=1)

    def _first_device(self) -> int | list[int]:
        return [self.device.index] if self.device.type == "cuda" else 1


class Advance(Callback):
    def __init__(self, advance: Callable[[], None] | None = None) -> None:
        self.advance = advance

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self.advance:
            self.advance()

    def __reduce__(self) -> tuple[Callable[[], "Advance"], tuple[()]]:
        """The progress bar stays in the process that started the fit."""
        return _in_worker, ()


def _in_worker() -> Advance:
    """Runs as a distributed worker unpickles its trainer, before Lightning has said anything."""
    _silence_lightning()
    return Advance()


class SaveEachEpoch(Checkpoint):
    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        last = trainer.current_epoch + 1 == trainer.max_epochs
        checkpoint["finished"] = last or trainer.should_stop


class AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        buffer = io.BytesIO()
        torch.save(checkpoint, buffer)
        files.write(Path(path), buffer.getvalue())


def _trainer(options: dict[str, Any], **own: Any) -> Trainer:
    # The plain environment keeps Lightning from taking a SLURM job for a distributed launch.
    return Trainer(
        **options,
        **own,
        plugins=[AtomicCheckpoints(), LightningEnvironment()],
        enable_progress_bar=False,
        enable_model_summary=False,
        use_distributed_sampler=False,
    )


def _read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        return dict(torch.load(path, map_location="cpu", weights_only=True))
    except Exception as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}). Delete it and resume: that phase will "
            "start again."
        ) from error


@contextmanager
def quiet_lightning() -> Iterator[None]:
    levels = [logger.level for logger in LIGHTNING_LOGGERS]
    try:
        with warnings.catch_warnings():
            _silence_lightning()
            yield
    finally:
        for logger, level in zip(LIGHTNING_LOGGERS, levels, strict=True):
            logger.setLevel(level)


def _silence_lightning() -> None:
    """Lightning's notices and tips concern its own defaults, which a user here does not set."""
    for logger in LIGHTNING_LOGGERS:
        logger.setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    warnings.filterwarnings("ignore", message=".*LeafSpec")
