"""The callbacks and the checkpoint writer that every phase gets."""

import io
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Callback, Checkpoint
from lightning.pytorch.plugins import TorchCheckpointIO

from flextorch.errors import InputError
from flextorch.system import files
from flextorch.training.learner import Learner
from flextorch.training.process import launcher_handles_sigterm, silence_lightning


class CloseEpoch(Callback):
    """Validates at the end of each epoch, and advances the progress bar.

    It is the first callback, so that the user's callbacks see this epoch's metrics.
    """

    def __init__(self, advance: Callable[[], None] | None = None) -> None:
        self.advance = advance

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, Learner)
        pl_module.close_epoch()
        if self.advance:
            self.advance()

    def __reduce__(self) -> tuple[Callable[[bool], "CloseEpoch"], tuple[bool]]:
        """Unpickle through `_in_worker`. The progress bar stays in the first process."""
        return _in_worker, (launcher_handles_sigterm(),)


def _in_worker(bypass_sigterm: bool) -> CloseEpoch:
    """Set up a distributed worker as it unpickles its trainer, before Lightning prints anything."""
    silence_lightning()
    if bypass_sigterm:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    return CloseEpoch()


class CheckMonitors(Callback):
    """Refuses a callback that monitors a metric which is never logged.

    `ModelCheckpoint` itself would only warn, and then save nothing.
    """

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for callback in (*trainer.early_stopping_callbacks, *trainer.checkpoint_callbacks):
            name, known = getattr(callback, "monitor", None), trainer.callback_metrics
            if name and known and name not in known and getattr(callback, "strict", True):
                plain = [key for key in known if not key.startswith(f"{pl_module.phase}/")]
                raise InputError(
                    f"trainer.callbacks: {type(callback).__name__} monitors {name!r}, which "
                    f"'{pl_module.phase}' does not log. Choose from {', '.join(plain)}."
                )


class CheckWeights(Callback):
    """Refuses a callback that renames weights, as pruning or reparametrising does.

    A decoder could not load such weights into a freshly made network.
    """

    def __init__(self, learner: Learner) -> None:
        self.names = set(learner.state_dict())

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if lost := sorted(self.names - pl_module.state_dict().keys()):
            raise InputError(
                f"trainer.callbacks cannot be obeyed: one of them has replaced {lost[0]}, but a "
                "decoder stores the weights that its network's constructor makes. Prune or "
                "reparametrise in the constructor."
            )

    on_train_end = on_train_epoch_end


class SaveEachEpoch(Checkpoint):
    """Overwrites one checkpoint after each epoch, noting in it whether the phase has finished."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        epochs, steps = trainer.current_epoch + 1, trainer.global_step
        may_stop = epochs >= (trainer.min_epochs or 0) and steps >= (trainer.min_steps or 0)
        last = epochs == trainer.max_epochs or steps == trainer.max_steps
        checkpoint["finished"] = last or (trainer.should_stop and may_stop)
        checkpoint["should_stop"] = trainer.should_stop

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        trainer.should_stop = checkpoint.get("should_stop", False)


class AtomicCheckpoints(TorchCheckpointIO):
    """Writes a checkpoint so that a crash leaves the previous one whole."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        buffer = io.BytesIO()
        torch.save(checkpoint, buffer)
        files.write(Path(path), buffer.getvalue())
