"""The callbacks and the checkpoint writer that every phase of a run gets."""

import math
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import Callback, Checkpoint, EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins import TorchCheckpointIO

from flextorch.errors import InputError
from flextorch.report.board import OUTPUT, SCORE, add_png
from flextorch.report.figures import png, traces
from flextorch.training.engine.checkpoints import write_checkpoint
from flextorch.training.engine.process import launcher_handles_sigterm, silence_lightning
from flextorch.training.engine.trainable import Stopping

# Epochs between two pictures of the traces, each of which takes as long as a dozen steps.
FIGURE_EVERY = 4


class KeepBest(ModelCheckpoint):
    """Overwrites the checkpoint at `path`, which has this `score`, with any better one.

    A run writes the start there first, so that an epoch is only kept if it has gained something.
    """

    def __init__(self, path: Path, rule: Stopping, score: float) -> None:
        super().__init__(
            path.parent,
            path.stem,
            rule.monitor,
            mode=rule.mode,
            save_weights_only=True,
            enable_version_counter=False,
        )
        self.best_model_path = self.kth_best_model_path = self.format_checkpoint_name({})
        self.best_k_models = {self.best_model_path: _or_worst(score, rule)}

    def state_dict(self) -> dict[str, Any]:
        """Nothing: the file has its own score, wherever its folder has moved."""
        return {}


class StopEarly(EarlyStopping):
    """From the `score` to beat, which has stood for `waited` epochs. NaN is no gain."""

    def __init__(self, rule: Stopping, patience: int, score: float, waited: int) -> None:
        super().__init__(
            rule.monitor, rule.min_delta, patience, mode=rule.mode, strict=False, check_finite=False
        )
        self.best_score, self.wait_count = _or_worst(score, rule), waited


def _or_worst(score: float, rule: Stopping) -> torch.Tensor:
    worst = math.inf if rule.mode == "min" else -math.inf
    return torch.tensor(score if math.isfinite(score) else worst, device="cpu")


class PhaseCurves(Callback):
    """Gives the loggers what the module logs, as PHASE/METRIC by epoch, and advances the bar.

    Step 0 is the start of the descent. This is the first callback, so that the user's can monitor
    a metric by either name.
    """

    def __init__(self, phase: str, advance: Callable[[], None] | None = None) -> None:
        self.phase, self.advance = phase, advance

    def on_train_start(self, trainer: Trainer, pl_module: Any) -> None:
        if not trainer.global_step:
            self._write(trainer, pl_module.validated.scores, 0)

    def on_validation_batch_end(self, trainer: Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        self._repeat(pl_module, pl_module.validated.scores)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        metrics, epoch = trainer.callback_metrics.items(), trainer.current_epoch + 1
        latest = {name: float(v) for name, v in metrics if not name.startswith(f"{self.phase}/")}
        if not latest:  # A resumed Trainer ends the epoch of its checkpoint once more.
            return
        if not math.isfinite(loss := latest.get("loss", 0.0)):
            raise InputError(
                f"The loss of '{self.phase}' became {loss} in epoch {epoch}. The inputs are "
                "finite, so the descent diverged: lower model.learning_rate, set "
                "trainer.gradient_clip_val, or use trainer.precision=32-true."
            )
        self._repeat(
            pl_module, {n: v for n, v in latest.items() if n not in pl_module.validated.scores}
        )
        self._write(trainer, latest, epoch)
        board = trainer.logger if trainer.is_global_zero else None
        due = isinstance(board, TensorBoardLogger) and epoch % FIGURE_EVERY == 2
        if due and board is not None and (shown := pl_module.traces()) is not None:
            picture = png(traces(shown, "standard deviations from rest"))
            add_png(board.experiment, f"{OUTPUT}/held-out traces, {self.phase}", picture, epoch)  # type: ignore[attr-defined]
        if self.advance:
            self.advance()

    def _repeat(self, module: Any, metrics: dict[str, float]) -> None:
        named = {f"{self.phase}/{name}": value for name, value in metrics.items()}
        module.log_dict(named, logger=False, batch_size=1, sync_dist=True)

    def _write(self, trainer: Trainer, metrics: dict[str, float], step: int) -> None:
        defined = {name: value for name, value in metrics.items() if math.isfinite(value)}
        for logger in trainer.loggers:
            logger.log_metrics({f"{self.phase}/{n}": value for n, value in defined.items()}, step)
        # Once more, in the section that TensorBoard opens on.
        if isinstance(trainer.logger, TensorBoardLogger) and "mean_validation_r" in defined:
            tag = f"{SCORE}/validation r by epoch, {self.phase}"
            trainer.logger.log_metrics({tag: defined["mean_validation_r"]}, step)

    def __reduce__(self) -> tuple[Callable[[str, bool], "PhaseCurves"], tuple[str, bool]]:
        """Unpickle through `_in_worker`. The progress bar stays in the first process."""
        return _in_worker, (self.phase, launcher_handles_sigterm())


def _in_worker(phase: str, bypass_sigterm: bool) -> PhaseCurves:
    """Set up a distributed worker as it unpickles its trainer, before Lightning prints anything."""
    silence_lightning()
    if bypass_sigterm:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return PhaseCurves(phase)


class CheckMonitors(Callback):
    """Refuses a callback that monitors a metric which is never logged, and lists those that are."""

    def __init__(self, phase: str) -> None:
        self.phase = phase

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        plain = [key for key in trainer.callback_metrics if not key.startswith(f"{self.phase}/")]
        plain = list(dict.fromkeys([*plain, *pl_module.validated.scores]))
        known = {*plain, *(f"{self.phase}/{key}" for key in plain)}
        for callback in (*trainer.early_stopping_callbacks, *trainer.checkpoint_callbacks):
            name, strict = getattr(callback, "monitor", None), getattr(callback, "strict", True)
            if name and trainer.callback_metrics and name not in known and strict:
                raise InputError(
                    f"trainer.callbacks: {type(callback).__name__} monitors {name!r}, which "
                    f"'{self.phase}' does not log. Choose from {', '.join(plain)}."
                )


class SaveEachEpoch(Checkpoint):
    """Overwrites the checkpoint that a run resumes from, after all other callbacks have acted."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: Any, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint["finished"], checkpoint["should_stop"] = False, trainer.should_stop

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: Any, checkpoint: dict[str, Any]
    ) -> None:
        trainer.should_stop = checkpoint.get("should_stop", False)


class AtomicCheckpoints(TorchCheckpointIO):
    """Writes a checkpoint so that a crash leaves the previous one whole."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        write_checkpoint(Path(path), checkpoint)
