"""What a run needs of a LightningModule: held-out scores, and a rule for when to stop."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import torch
from lightning import LightningModule
from torch import Tensor

from flextorch.evaluation.task import Predictions
from flextorch.training.batches import BatchData
from flextorch.training.engine.packing import pack, unpack

Batch = Sequence[Tensor]
# Steps whose losses are logged together. `self.log` takes as long as a small model's whole step.
LOG_EVERY = 64


@dataclass(frozen=True)
class Stopping:
    """The settings of a run's `EarlyStopping` and `ModelCheckpoint`.

    Attributes:
        epochs: At most.
        patience: Epochs without a gain of `min_delta` that end the training; None runs them all.
        keeps_best: Whether the best epoch is kept, which may be the start, or else the last.
        stop_epoch: If it is given, this is the epoch that ends the training and is kept.
    """

    epochs: int
    monitor: str
    mode: Literal["min", "max"]
    patience: int | None
    min_delta: float = 0.0
    keeps_best: bool = True
    stop_epoch: int | None = None

    @property
    def descends(self) -> bool:
        return self.epochs > 0 and self.stop_epoch != 0

    def is_better(self, score: float, other: float) -> bool:
        sign = 1 if self.mode == "max" else -1
        return math.isfinite(score) and not sign * score <= sign * other


@dataclass(frozen=True, eq=False)
class Validated:
    """The result of a validation.

    Attributes:
        held_out: Each frame's output from the fold that held it out, on the CPU.
        complete: False if it skipped some frames, to save time.
        epoch: How many had been trained.
    """

    scores: dict[str, float] = field(default_factory=dict)
    held_out: Tensor = field(default_factory=lambda: torch.empty(0, device="cpu"))
    complete: bool = True
    epoch: int = 0


class Trainable(LightningModule):
    """A module that trains a copy of its network for each fold, and validates them all at once."""

    # The name of its checkpoint in a run folder, and of its curves in that run's loggers.
    phase: ClassVar[str]

    def __init__(self) -> None:
        super().__init__()
        self.validated, self._is_stale = Validated(), False
        self._losses: list[Tensor] = []
        # A run has several phases, so it gives the loggers each one's curves under its own name.
        self.logs_to_loggers = True

    def stopping(self) -> Stopping:
        raise NotImplementedError

    def validate_folds(self, batch: Batch, quick: bool) -> Validated:
        """Score each fold's held-out frames. If `quick`, a sample of them will do."""
        raise NotImplementedError

    def traces(self) -> Predictions | None:
        """The latest held-out outputs, for a module whose curves alone would say too little."""
        return None

    def logged(self, loss: Tensor) -> Tensor:
        """The loss of a training step, once it counts towards the epoch's `loss`."""
        self._losses.append(loss.detach())
        trainer = self.trainer
        is_last = trainer.fit_loop.batch_idx + 1 >= trainer.num_training_batches
        if is_last or self.global_step + 1 == trainer.max_steps or len(self._losses) == LOG_EVERY:
            options: dict[str, Any] = self._log_options() | {"batch_size": len(self._losses)}
            self.log("loss", torch.stack(self._losses).mean(), on_step=False, **options)
            self._losses.clear()
        return loss

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        trainer = self.trainer
        self.revalidate(batch, quick=trainer.state.fn == "fit")
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            self.validated = replace(self.validated, epoch=trainer.current_epoch + 1)
        self.log_dict(self.validated.scores, **self._log_options())

    def on_fit_start(self) -> None:
        if not self.stopping().descends:
            self.trainer.should_stop = True

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._is_stale = True

    def on_validation_end(self) -> None:
        """Step a `ReduceLROnPlateau` that follows a validation score.

        Lightning would do so after the checkpoint, and a resumed run would lose that step.
        """
        trainer = self.trainer
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            for config in self._plateaus():
                config.scheduler.step(trainer.callback_metrics[config.monitor])

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not any(scheduler is config.scheduler for config in self._plateaus()):
            super().lr_scheduler_step(scheduler, metric)

    def on_train_epoch_end(self) -> None:
        if self.current_epoch + 1 == self.stopping().stop_epoch:
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        """Callbacks may have changed the weights since the last validation, as averaging does."""
        data = getattr(self.trainer, "datamodule", None)
        if isinstance(data, BatchData):
            epoch = self.trainer.current_epoch if self._is_stale else self.validated.epoch
            self.revalidate(data.batches.validation)
            self.validated = replace(self.validated, epoch=epoch)

    @torch.no_grad()
    def revalidate(self, batch: Batch, quick: bool = False) -> None:
        with self._evaluating():
            like = next(self.parameters())
            batch = [t.to(like if t.is_floating_point() else like.device) for t in batch]
            result = self.validate_folds(batch, quick)
        held_out = result.held_out.float().cpu()
        self.validated = replace(result, held_out=held_out, epoch=self.validated.epoch)
        self._is_stale = False

    def get_extra_state(self) -> Tensor:
        return pack(self.validated)

    def set_extra_state(self, state: Tensor) -> None:
        self.validated = unpack(state, [Validated])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["validated"] = {"epoch": self.validated.epoch, "scores": self.validated.scores}

    @contextmanager
    def full_precision(self) -> Iterator[None]:
        """Without the autocast of a mixed precision. A decoder runs without it too."""
        known = torch.amp.is_autocast_available(self.device.type)
        with torch.autocast(self.device.type, enabled=False) if known else nullcontext():
            yield

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        modes = {module: module.training for module in self.modules()}
        self.eval()
        try:
            with self.full_precision():
                yield
        finally:
            for module, training in modes.items():
                module.training = training

    def _plateaus(self) -> list[Any]:
        configs, scores = self.trainer.lr_scheduler_configs, self.validated.scores
        return [own for own in configs if own.reduce_on_plateau and own.monitor in scores]

    def _log_options(self) -> dict[str, Any]:
        logger = None if self.logs_to_loggers else False
        return {"on_epoch": True, "logger": logger, "batch_size": 1, "sync_dist": True}
