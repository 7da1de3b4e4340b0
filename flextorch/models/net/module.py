"""Any network as a LightningModule: one for each fold, side by side, each on batches of its own."""

from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LRScheduler

from flextorch.configuration.choices import Choices
from flextorch.configuration.nodes import Node
from flextorch.errors import InputError
from flextorch.evaluation.findings import Traces
from flextorch.frames import FOLDS, Frames
from flextorch.models.net.network import Network
from flextorch.models.net.options import NetOptions
from flextorch.models.net.start import Start, networks_start
from flextorch.stage import Chain
from flextorch.system.console import say
from flextorch.system.importing import failure
from flextorch.training.batches import Batches, reseed
from flextorch.training.engine.runner import Runner
from flextorch.training.engine.trainable import Batch, Stopping, Validated
from flextorch.training.fit import Fit
from flextorch.training.module import DecoderModule
from flextorch.training.transfer import Transfer

# The weight of the gate's cross-entropy beside the regression's loss. More makes the gate follow
# the labels of movement, and less leaves it to whatever lowers the error.
GATE_LOSS_WEIGHT = 0.3
# For a network with a state, this first share of each sequence is left out of the loss, since the
# state starts empty there.
WARM_UP = 0.25


class Net(DecoderModule[NetOptions, Start]):
    """Trains a network on each fold, and decodes with the mean of those networks.

    It takes the keys of conf/model/net.yaml. `net` may be the class itself, as in `Net(net=Small)`,
    or a mapping with its arguments, as in `Net(net={"_target_": Small, "width": 32})`.

    Attributes:
        network: Its `members` are the networks. Member i never learns from fold i's labels.
    """

    name, phase, start_type = "net", "net", Start

    def loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        """One number from two (frames, targets), standardised. By default, the option `loss`."""
        return self.criterion[0](prediction, target)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        x, y, moving, *counted = batch  # The first three are (batch, members, frames, ...).
        own, members = self.network, self.network.members
        heads = torch.stack([self._heads(member, x[:, i]) for i, member in enumerate(members)], 1)
        y, moving, share = y[:, :, -heads.shape[2] :], moving[:, :, -heads.shape[2] :], 1.0
        if counted:
            # A sequence may begin among the frames that its member's fold holds out.
            share = len(counted[0]) / heads[:, :, int(WARM_UP * self._window) :, 0].numel()
            heads, y, moving = (t.flatten(0, 2)[counted[0]] for t in (heads, y, moving))
        heads, y, moving = (t.flatten(0, -2) for t in (heads, y, moving))
        loss = self.loss(own.gate(heads).to(y), y)
        if own.gated:
            logits = heads.chunk(2, -1)[1]
            gate = nn.functional.binary_cross_entropy_with_logits(logits, moving.to(logits))
            loss = loss + GATE_LOSS_WEIGHT * gate
        # The sum over the members, so that each gets the gradient that it would get alone.
        loss = self.logged(share * loss) * len(members)
        if self.trainer.world_size > 1:
            # DDP fails on a parameter without a gradient, which someone else's network may have.
            loss = loss + 0 * sum(weight.sum() for weight in self.parameters())
        return loss

    def on_train_epoch_start(self) -> None:
        reseed(self.device, self.prepared.seed, 2, self.current_epoch, self.global_rank)

    def configure_optimizers(self) -> Any:
        self.configure()  # `lr_find` may have changed the learning rate.
        options = self.options
        weights = [weight for weight in self.parameters() if weight.requires_grad]
        optimizer = options.optimizer(weights, **options.optimizer.accepted(lr=self.learning_rate))
        _check(optimizer, torch.optim.Optimizer, options.optimizer)
        if (node := options.scheduler) is None:
            return optimizer
        epochs = limit if (limit := self.trainer.max_epochs or 0) > 0 else options.epochs
        scheduler = node(optimizer, **node.accepted(T_max=epochs, total_steps=epochs))
        _check(scheduler, LRScheduler, node)
        return [optimizer], [
            {"scheduler": scheduler, "monitor": "validation_loss", "strict": False}
        ]

    def validate_folds(self, batch: Batch, quick: bool) -> Validated:
        """Each member decodes the frames that it held out, starting a window before them."""
        (x, y, held_out), own = batch, self.network
        outputs = torch.full_like(y, torch.nan)
        for member, mask in zip(own.members, held_out, strict=True):
            rows = _rows(mask)
            start, stop = int(rows[0]), int(rows[-1]) + 1
            for first, last in pairwise(accumulate(self.prepared.targets.lengths, initial=0)):
                begin, end = max(start, first), min(stop, last)
                if begin < end:
                    series = own.as_series(x[None, max(first, begin - self._window) : end])
                    (decoded,), _ = own.member_outputs([member], series)
                    span, decoded = slice(begin, end), decoded[0, begin - end :].to(outputs)
                    outputs[span] = decoded.where(mask[span, None], outputs[span])
        return Validated(self.regression_scores(outputs, y), outputs)

    def stopping(self) -> Stopping:
        options = self.options
        return Stopping(
            options.epochs,
            "mean_validation_r",
            "max",
            options.patience,
            stop_epoch=options.stop_epoch,
        )

    @cached_property
    def criterion(self) -> tuple[Any]:
        """In a tuple, so that it is no submodule, and no part of a checkpoint."""
        criterion = _criterion(self.options.loss, len(self.start.rest))
        return (criterion.to(self.device) if isinstance(criterion, nn.Module) else criterion,)

    @property
    def trusted(self) -> list[type]:
        return [self.options.net.target]

    def find_start(
        self, frames: Frames, choices: Choices, runner: Runner, transfer: Transfer | None
    ) -> Start:
        return networks_start(self.options, frames, choices, runner.seed, transfer)

    def build(self, start: Start) -> None:
        kind = self.options.net.target
        if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
            raise InputError(f"model.net names {self.options.net.path}, which is no nn.Module.")
        self.network = self._network(start.weights, 0 * start.rest, torch.ones_like(start.rest))

    def batches(self, frames: Frames) -> Batches:
        """Windows, drawn for each member from those that end on a frame which it trains on.

        Each piece is padded with zeros in front, as in `Network`, so a window ends at every frame.
        """
        start, options, window = self.start, self.options, self._window
        frames, device = options.learned(frames), frames.y.device
        folds = frames.folds(options.folds)
        x = frames.through(deepcopy(start.standardise).to(device)).x
        y = (frames.y - start.rest.to(x)) / start.scale.to(x)
        moving = options.motion.labels(frames, start.thresholds.to(x))

        def padded(piece: Tensor) -> Tensor:
            return torch.cat([piece.new_zeros(window - 1, *piece.shape[1:]), piece])

        series = x, y.nan_to_num(0.0), moving, folds.train[FOLDS].T
        *tensors, trains = (frames.by_piece(padded, tensor) for tensor in series)
        starts = [_rows(mask) - (window - 1) for mask in trains.T]
        index = torch.arange(max(map(len, starts)), device=device)
        return Batches(
            tensors,
            torch.stack([own[index % len(own)] for own in starts], 1),
            options.batch_size,
            self.prepared.seed,
            validation=[x, y, folds.held_out],
            window=window,
            steps=options.steps,
            transforms=options.change.transforms(start.samples == 1),
            counted=trains if self.network.stateful else None,
            warm_up=int(WARM_UP * window),
        )

    def fitted(self) -> Fit:
        start = self.start
        weights = [
            _plain(own, like) for own, like in zip(self.network.weights, start.weights, strict=True)
        ]
        # A finger that never moved stays where it was, whatever the networks make of it.
        scale = start.scale * start.varies
        stage = Chain(
            [deepcopy(start.standardise), self._network(weights, start.rest.clone(), scale)]
        )
        fit = Fit(
            stage, start.rest + scale * self.validated.held_out, choices=self.prepared.choices
        )
        return self.options.at_own_time(fit, self.prepared.targets)

    def analysed(self, fit: Fit, frames: Frames) -> Fit:
        if not self.validated.epoch and self.stopping().descends:
            say("warning: no epoch beat the network's start on the folds, so that one is kept.")
        return replace(fit, findings={"Traces": Traces()})

    @property
    def _window(self) -> int:
        """In frames."""
        return -(-self.start.n_times // self.start.samples)

    def _network(self, weights: list[dict[str, Tensor]], rest: Tensor, scale: Tensor) -> Network:
        start, kind = self.start, self.options.net.target
        sizes = start.n_times, start.samples, self.options.gate
        return Network(kind, start.arguments, weights, *sizes, rest, scale)

    def _heads(self, member: nn.Module, x: Tensor) -> Tensor:
        """(batch, frames, heads): of a window's last frame, or of all with a state."""
        own = self.network
        series = own.as_series(x)
        if own.stateful:
            return own.on_sequence(member, series)[0]
        return own.on_windows(member, series[:, -own.n_times :].mT.contiguous())[:, None]


def _plain(weights: dict[str, Tensor], like: dict[str, Tensor]) -> dict[str, Tensor]:
    """On the CPU, in the types of a new network, and with any pruning's mask applied."""
    plain = {}
    for name, fresh in like.items():
        if name in weights:
            weight = weights[name]
        elif f"{name}_orig" in weights:
            weight = weights[f"{name}_orig"] * weights[f"{name}_mask"]
        else:
            raise InputError(
                f"A callback has replaced {name}, but a decoder stores the weights that its "
                "network's constructor makes. Reparametrise in the constructor."
            )
        plain[name] = weight.detach().cpu().to(fresh.dtype)
    return plain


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
