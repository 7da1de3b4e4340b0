"""The two kinds of LightningModule: those that run a solver, and those that descend a gradient."""

import math
from collections.abc import Mapping
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from flextorch.errors import InputError
from flextorch.evaluation.task import Predictions
from flextorch.report.board import OUTPUT, SCORE, add_png
from flextorch.report.figures import png, traces


class Learner(LightningModule):
    """One phase of a fit. All that it has learned must be in its `state_dict`, to be resumed."""

    # Set by the driver; it prefixes the learner's curves in the loggers.
    phase = ""

    def __init__(self) -> None:
        super().__init__()
        self.latest: dict[str, float] = {}

    @property
    def curve_step(self) -> int:
        """Where on the loggers' horizontal axis the next points lie."""
        return self.current_epoch

    def record(self, scalars: Mapping[str, float | Tensor]) -> None:
        """Give the loggers this epoch's points, leaving out those that are undefined."""
        numbers = {name: float(value) for name, value in scalars.items()}
        self.latest |= numbers
        defined = {
            f"{self.phase}/{n}": value for n, value in numbers.items() if math.isfinite(value)
        }
        for logger in self.loggers:
            logger.log_metrics(defined, self.curve_step)

    def close_epoch(self) -> None:
        """Runs after an epoch's last batch, before any callback of the user's."""

    def record_each(self, metric: str, names: list[str], values: Tensor) -> None:
        each = {f"{metric}/{n}": value for n, value in zip(names, values.tolist(), strict=True)}
        self.record({f"mean_{metric}": values.nanmean(), **each})

    def record_traces(self, held_out: Predictions, unit: str) -> None:
        if isinstance(self.logger, TensorBoardLogger):
            tag = f"{OUTPUT}/held-out traces, {self.phase}"
            add_png(self.logger.experiment, tag, png(traces(held_out, unit)), self.curve_step)


class Solver(Learner):
    """A learner without an optimiser. Each epoch is one step of a search, such as one penalty."""

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization = False

    def solve(self, step: int) -> None:
        raise NotImplementedError

    def training_step(self, batch: Any) -> None:
        with torch.no_grad():
            self.solve(self.current_epoch)

    def configure_optimizers(self) -> None:
        return None


class Descent(Learner):
    """Gradient descent that keeps its best state on held-out folds, and stops when that stalls.

    Without a `patience` it runs every epoch, and keeps the last.
    """

    def __init__(self, patience: int | None) -> None:
        super().__init__()
        self.patience = patience
        self.best: dict[str, Any] = {"score": -math.inf, "epoch": 0, "weights": {}}
        self.losses: list[Tensor] = []
        self.epochs_done = 0

    @property
    def curve_step(self) -> int:
        """Step 0 is the start of the descent, and step n the end of its nth epoch."""
        return self.epochs_done

    def loss(self, batch: list[Tensor]) -> Tensor:
        raise NotImplementedError

    def validate(self) -> float:
        """Record the validation curves, and return a score for which higher is better."""
        raise NotImplementedError

    def kept(self) -> dict[str, Tensor]:
        """The tensors to remember from the best epoch."""
        return dict(self.named_parameters())

    def training_step(self, batch: list[Tensor]) -> Tensor:
        loss = self.loss(batch)
        self.losses.append(loss.detach())
        return loss

    def on_train_start(self) -> None:
        if not self.best["weights"]:
            self._keep_if_best(epoch=0)

    def close_epoch(self) -> None:
        if not self.losses:
            return
        loss = float(self.trainer.strategy.reduce(torch.stack(self.losses).mean()))
        self.losses.clear()
        epoch = self.epochs_done = self.current_epoch + 1
        if not math.isfinite(loss):
            raise InputError(
                f"The loss of '{self.phase}' became {loss} in epoch {epoch}. The inputs are "
                "finite, so the descent diverged: lower model.learning_rate, set "
                "trainer.gradient_clip_val, or use trainer.precision=32-true."
            )
        self.record({"loss": loss})
        self._keep_if_best(epoch)
        # For callbacks to monitor, with the phase's name or without.
        named = {f"{self.phase}/{name}": value for name, value in self.latest.items()}
        self.log_dict(self.latest | named, logger=False)
        if self.patience and epoch - self.best["epoch"] >= self.patience:
            self.trainer.should_stop = True

    @torch.no_grad()
    def _keep_if_best(self, epoch: int) -> None:
        score = self.trainer.strategy.broadcast(self.validate())
        self._record_score()
        if score > self.best["score"] or not self.best["weights"] or not self.patience:
            weights = {name: tensor.detach().clone() for name, tensor in self.kept().items()}
            score = score if math.isfinite(score) else -math.inf
            self.best = {"score": score, "epoch": epoch, "weights": weights}

    def _record_score(self) -> None:
        """Repeat the held-out r in the section that TensorBoard opens on."""
        r = self.latest.get("mean_validation_r", math.nan)
        if isinstance(self.logger, TensorBoardLogger) and math.isfinite(r):
            tag = f"{SCORE}/validation r by epoch, {self.phase}"
            self.logger.log_metrics({tag: r}, self.curve_step)

    @torch.no_grad()
    def restore_best(self) -> None:
        for name, tensor in self.kept().items():
            tensor.copy_(self.best["weights"][name])

    def get_extra_state(self) -> dict[str, Any]:
        return self.best

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.best = state
