"""Training a network for each fold, side by side, each on batches of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from flextorch.configuration.nodes import Node
from flextorch.errors import InputError
from flextorch.frames import FOLDS, Folds, Frames
from flextorch.models.net import Network
from flextorch.numerics.statistics import correlation
from flextorch.system.importing import failure
from flextorch.training.data import FrameData, reseed
from flextorch.training.learner import Descent
from flextorch.training.transforms import Transform

# The weight of the gate's cross-entropy beside the regression's loss. More makes the gate follow
# the labels of movement, and less leaves it to whatever lowers the error.
GATE_LOSS_WEIGHT = 0.3
# For a network with a state, this first share of each sequence is left out of the loss, since the
# state starts empty there.
WARM_UP = 0.25


@dataclass(frozen=True, kw_only=True)
class DescentOptions:
    """The options of the descent. `learning_rate` acts through the `optimizer` node."""

    loss: Node
    learning_rate: PositiveFloat
    optimizer: Node
    scheduler: Node | None
    batch_size: PositiveInt
    steps: PositiveInt
    epochs: PositiveInt
    patience: PositiveInt


class NetLearner(Descent):
    """Trains a network, or member, for each fold. Member i never learns from fold i's labels.

    The `frames` are standardised, and so are their targets.
    """

    def __init__(
        self, network: Network, frames: Frames, folds: Folds, options: DescentOptions, seed: int
    ) -> None:
        super().__init__(options.patience)
        self.network, self.frames, self.folds, self.seed = network, frames, folds, seed
        self.optimizer_node, self.scheduler_node = options.optimizer, options.scheduler
        self.epochs = options.epochs
        self.window = -(-network.n_times // network.samples)
        self.spans = [(int(rows[0]), int(rows[-1]) + 1) for rows in map(_rows, folds.held_out)]
        self.criterion = _criterion(options.loss, frames.y.shape[1])

    def data(
        self, moving: Tensor, batch_size: int, steps: int, transforms: Sequence[Transform]
    ) -> FrameData:
        """Batches of windows, drawn for each member from those that end on a frame it trains on.

        Each piece is padded with zeros in front, as in `Network`, so a window ends at every frame.
        """
        frames, masks = self.frames, self.folds.train[FOLDS]

        def padded(piece: Tensor) -> Tensor:
            return torch.cat([piece.new_zeros(self.window - 1, *piece.shape[1:]), piece])

        series = frames.x, frames.y.nan_to_num(0.0), moving, masks.T
        tensors = [frames.by_piece(padded, tensor) for tensor in series]
        starts = [_rows(mask) - (self.window - 1) for mask in tensors[-1].T]
        index = torch.arange(max(map(len, starts)), device=masks.device)
        rows = torch.stack([own[index % len(own)] for own in starts], 1)
        return FrameData(tensors, rows, batch_size, self.seed, self.window, steps, transforms)

    def loss(self, batch: list[Tensor]) -> Tensor:
        """The members' mean loss. Each tensor of the batch is (batch, members, frames, ...)."""
        members = range(len(self.network.members))
        return torch.stack([self._loss(i, *(t[:, i] for t in batch)) for i in members]).mean()

    def _loss(self, number: int, x: Tensor, y: Tensor, moving: Tensor, trains: Tensor) -> Tensor:
        network, member = self.network, self.network.members[number]
        series = network.as_series(x)
        if network.stateful:
            first = int(WARM_UP * self.window)
            heads = network.on_sequence(member, series)[0][:, first:].flatten(0, 1)
        else:
            first = -1
            heads = network.on_windows(member, series[:, -network.n_times :].mT.contiguous())
        y, moving, trains = (t[:, first:].flatten(0, 1) for t in (y, moving, trains))
        counted = trains[:, number, None]
        # A frame that does not count is given its own target, which no loss can improve on.
        loss = self.criterion(network.gate(heads).to(y).where(counted, y), y)
        if network.gated:
            logits = heads.chunk(2, -1)[1]
            loss = loss + GATE_LOSS_WEIGHT * nn.functional.binary_cross_entropy_with_logits(
                logits, moving.to(logits), counted.to(logits)
            )
        return loss

    def training_step(self, batch: list[Tensor]) -> Tensor:
        # The sum over the members, so that each gets the gradient that it would get alone.
        loss = super().training_step(batch) * len(self.network.members)
        if self.trainer.world_size > 1:
            # DDP fails on a parameter without a gradient, which someone else's network may have.
            loss = loss + 0 * sum(weight.sum() for weight in self.parameters())
        return loss

    def on_train_epoch_start(self) -> None:
        reseed(self.device, self.seed, 2, self.current_epoch, self.global_rank)
        self.train()

    def kept(self) -> dict[str, Tensor]:
        return {n: t for n, t in self.state_dict().items() if isinstance(t, Tensor)}

    @torch.no_grad()
    def held_out(self) -> Tensor:
        """Each frame's output from the member that held it out, which starts a window before."""
        network, frames = self.network.eval(), self.frames
        outputs = torch.full_like(frames.y, torch.nan)
        for member, (start, stop) in zip(network.members, self.spans, strict=True):
            for first, last in pairwise(accumulate(frames.lengths, initial=0)):
                begin, end = max(start, first), min(stop, last)
                if begin < end:
                    x = frames.x[None, max(first, begin - self.window) : end].to(network.rest)
                    (y,), _ = network.member_outputs([member], network.as_series(x))
                    outputs[begin:end] = y[0, begin - end :].to(outputs)
        return outputs.where(frames.labelled[:, None], torch.nan)

    def validate(self) -> float:
        frames = self.frames
        known, y = self.held_out()[frames.labelled], frames.y[frames.labelled]
        r = correlation(known, y)
        self.record({"validation_loss": (known - y).square().mean()})
        self.record_each("validation_r", frames.target_names, r)
        return float(r.nanmean())

    def configure_optimizers(self) -> Any:
        optimizer = self.optimizer_node([p for p in self.parameters() if p.requires_grad])
        _check(optimizer, torch.optim.Optimizer, self.optimizer_node)
        if (node := self.scheduler_node) is None:
            return optimizer
        epochs = limit if (limit := self.trainer.max_epochs or 0) > 0 else self.epochs
        scheduler = node(optimizer, **node.accepted(T_max=epochs, total_steps=epochs))
        _check(scheduler, LRScheduler, node)
        return [optimizer], [{"scheduler": scheduler, "monitor": "none", "strict": False}]

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        """Do nothing: `close_epoch` steps the scheduler.

        Lightning would step `ReduceLROnPlateau` after the checkpoint, and a resumed run would lose
        that step.
        """

    def close_epoch(self) -> None:
        trained = bool(self.losses)
        super().close_epoch()
        scheduler: Any = self.lr_schedulers()
        if trained and scheduler:
            plateau = isinstance(scheduler, ReduceLROnPlateau)
            error = self.trainer.strategy.broadcast(self.latest["validation_loss"])
            scheduler.step(*[error] if plateau else [])


def _rows(mask: Tensor) -> Tensor:
    return mask.nonzero()[:, 0]


def _check(made: Any, kind: type, node: Node) -> None:
    if not isinstance(made, kind):
        raise InputError(f"{node.key}._target_ names {node.name}, which is no {kind.__name__}.")


def _criterion(node: Node, outputs: int) -> Any:
    """The user's loss, from a class or a function, after trying it on a small batch."""
    is_class = isinstance(node.target, type)
    criterion = node() if is_class else partial(node.target, **node.arguments)
    requirement = f"It must map a prediction and a target, both (batch, {outputs}), to one number."
    sample = torch.linspace(-1, 1, 4 * outputs, device="cpu").view(4, -1)
    try:
        value = criterion(sample, sample.flip(0))
    except Exception as error:
        raise InputError(
            f"{node.key}: {node.name} failed: {failure(error)}. {requirement}"
        ) from error
    if not isinstance(value, Tensor) or value.ndim:
        raise InputError(f"{node.key}: {node.name} does not give one number. {requirement}")
    return criterion
