"""Fine-tuning a model on a new session's targets, with its old weights as the prior."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import binary_cross_entropy_with_logits

from flextorch.decoding.chains import in_order
from flextorch.decoding.decoder import Decoder
from flextorch.evaluation.detection import Detection
from flextorch.evaluation.discrimination import Discrimination
from flextorch.evaluation.regression import Regression
from flextorch.evaluation.task import Task
from flextorch.frames import Folds
from flextorch.models.deep_lwr.network import DeepLWR
from flextorch.models.linear.network import Linear
from flextorch.models.net.network import Network
from flextorch.stage import Chain, Stage
from flextorch.training.batches import BatchData, Batches
from flextorch.training.engine.runner import Runner
from flextorch.training.engine.trainable import Batch, Stopping, Trainable, Validated
from flextorch.training.perturbation import Perturbation


class Schedule(NamedTuple):
    """The rate is in units of each weight's `_prior_deviation`, and a batch counts windows."""

    learning_rate: float
    batch_size: int
    patience: int


# A linear head's steps are cheap, and all its weights pull one way, so it takes more and smaller.
FOR_NETWORKS, FOR_LINEAR_HEADS = Schedule(0.03, 12, 2), Schedule(0.015, 24, 4)
# Steps in an epoch, and epochs at most: what fits into some seconds on two cores.
STEPS, EPOCHS = 8, 8
# The weight of the mean squared move, in prior deviations, beside the loss on the new minute.
PRIOR_WEIGHT = 0.3
# A weight of zero may move by this share of what a usual one may.
LEAST_PRIOR_DEVIATION = 0.5
# The new weights lie this far from the old ones to the fine-tuned ones, which keeps what one minute
# does not show (Wortsman et al., "Robust fine-tuning of zero-shot models", CVPR 2022).
INTERPOLATION = 0.5
# Seconds in a window that the model is run over, and before it, to let its state settle.
WINDOW, SETTLING = 2.0, 1.0
# The weights that may move, by the stage that holds them. A user's network may move all of its own.
TUNED: dict[type[Stage], Callable[..., Sequence[str]]] = {
    Linear: lambda _: ("weight", "bias"),
    DeepLWR: lambda stage: stage.names,
    Network: lambda stage: [name for name, _ in stage.named_parameters()],
}


def _squares(outputs: Tensor, y: Tensor, spread: Tensor) -> Tensor:
    return ((outputs - y) / spread).square()


def _detection(outputs: Tensor, y: Tensor, share: Tensor) -> Tensor:
    """Movement and rest each make half of it, as they did in training."""
    weight = y / share + (1 - y) / (1 - share)
    return binary_cross_entropy_with_logits(outputs, y, weight, reduction="none")


def _discrimination(outputs: Tensor, y: Tensor, _: Tensor) -> Tensor:
    return -outputs.log_softmax(-1) * y


class Criterion(NamedTuple):
    """The loss of each output, and what it needs to know of the (frames, outputs) truth."""

    loss: Callable[[Tensor, Tensor, Tensor], Tensor]
    summary: Callable[[Tensor], Tensor]


def _spread(y: Tensor) -> Tensor:
    spread = (y - y.nanmean(0)).square().nanmean(0).sqrt().nan_to_num(0.0)
    return spread.clamp(min=0.3 * spread.mean() + 1e-30)


def _share(y: Tensor) -> Tensor:
    return y.nanmean(0).nan_to_num(0.5).clamp(0.05, 0.95)


CRITERIA: dict[type[Task], Criterion] = {
    Regression: Criterion(_squares, _spread),
    Detection: Criterion(_detection, _share),
    Discrimination: Criterion(_discrimination, _share),
}


class FineTuning(Trainable):
    """weights = old weights + prior deviation × move, for each fold and for all frames.

    A Gaussian prior pulls the moves to 0, and the folds tell when to stop.

    Args:
        series: The head's input (frames, copies × channels, kinds), the truth, and the masks of
            `Folds.train` and `Folds.held_out`, each with a row for each frame.
        window, settling: The frames of a window that count, and those on either side that do not.
    """

    phase = "fine-tuning"

    def __init__(
        self,
        head: Chain,
        criterion: Criterion,
        series: Sequence[Tensor],
        window: int,
        settling: int,
    ) -> None:
        deep = any(isinstance(stage, DeepLWR | Network) for stage in head.modules())
        schedule = FOR_NETWORKS if deep else FOR_LINEAR_HEADS
        super().__init__()
        self.schedule = schedule
        # The head is no submodule, so that it stays in eval mode and out of the optimiser.
        self.heads, self.criterion = [head], criterion
        self.window, self.settling = window, settling
        self.summary = criterion.summary(series[1][settling : -window - settling])
        self.old = _tuned_weights(head)
        self.prior_deviations = [_prior_deviation(name, self.old) for name in self.old]
        self.copies = series[2].shape[1]
        self.moves = nn.ParameterList(w.new_zeros(self.copies, *w.shape) for w in self.old.values())

    def weights(self, copy: int, share: float = 1.0) -> dict[str, Tensor]:
        each = zip(self.old.items(), self.prior_deviations, self.moves, strict=True)
        return {
            name: old + deviation * (share * move[copy]) for (name, old), deviation, move in each
        }

    def error(self, copy: int, x: Tensor, y: Tensor, counted: Tensor) -> Tensor:
        """The mean loss over the `counted` frames of (windows, frames, ...)."""
        outputs = functional_call(
            self.heads[0], self.weights(copy), x.chunk(self.copies, -2)[copy]
        )[0]
        # A look-ahead gives fewer frames than it gets.
        frames = slice(self.settling, min(outputs.shape[1], self.settling + self.window))
        y, known = y[:, frames], y[:, frames].isfinite() & counted[:, frames, copy, None]
        losses = self.criterion.loss(outputs[:, frames], y.nan_to_num(0.0), self.summary)
        return (losses * known).sum() / known.sum().clamp(min=1)

    def training_step(self, batch: Batch) -> Tensor:
        x, y, trains, _ = batch
        with _without_cudnn():
            errors = torch.stack([self.error(copy, x, y, trains) for copy in range(self.copies)])
        squares = torch.cat([move.flatten(1) for move in self.moves], 1).square().mean(1)
        return self.logged((errors + PRIOR_WEIGHT * squares).sum())

    def validate_folds(self, batch: Batch, quick: bool) -> Validated:
        length = self.window + 2 * self.settling
        x, y, _, held_out = (t.unfold(0, length, self.window).movedim(-1, 1) for t in batch)
        error = torch.stack([self.error(k, x, y, held_out) for k in range(self.copies - 1)]).mean()
        return Validated({"validation_loss": float(error)})

    def stopping(self) -> Stopping:
        return Stopping(EPOCHS, "validation_loss", "min", self.schedule.patience)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.moves, self.schedule.learning_rate, foreach=True)


@contextmanager
def _without_cudnn() -> Iterator[None]:
    """cuDNN has no gradient for a recurrent layer in eval mode.

    `cudnn.flags` would also read the TF32 setting, which fails once `fp32_precision` has set it.
    """
    enabled, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        yield
    finally:
        torch.backends.cudnn.enabled = enabled


def fine_tuned(
    decoders: Sequence[Decoder], frames: Sequence[Tensor], y: Tensor, folds: Folds
) -> list[Decoder]:
    """A copy of each decoder that has learned from its row of `folds.train`; none if none can.

    Args:
        decoders: They differ at most in what comes before their weights.
        frames: What each one's extractor makes of the recording.
        y: (frames, outputs), what they should give, or NaN.
    """
    first, device = decoders[0], y.device
    head = _conditioning_and_head(first.model)[1]
    if not _tuned_weights(head):
        return []
    window, settling = (max(1, round(s * first.frame_rate)) for s in (WINDOW, SETTLING))
    settling = max(
        settling, round(head.lookahead * first.frame_rate) if head.lookahead < torch.inf else 0
    )
    x = torch.cat(
        [
            _conditioning_and_head(d.model)[0].run(own)
            for d, own in zip(decoders, frames, strict=True)
        ],
        1,
    )
    series = [
        torch.cat(
            [t.new_zeros(settling, *t.shape[1:]), t, t.new_zeros(window + settling, *t.shape[1:])]
        )
        for t in (x, y, folds.train.T, folds.held_out.T)
    ]
    criterion = next(own for kind, own in CRITERIA.items() if isinstance(first.task, kind))
    learner = FineTuning(head, criterion, series, window, settling)
    change = first.about.get("change")
    batches = Batches(
        series,
        torch.arange(len(y), device=device),
        learner.schedule.batch_size,
        seed=0,
        validation=series,
        window=window + 2 * settling,
        steps=STEPS,
        transforms=Perturbation(**change).transforms(False) if change else (),
    )
    learner.to(device).revalidate(series)
    runner = Runner.on(device)
    with torch.enable_grad():
        quiet = replace(runner, options=runner.options | {"enable_progress_bar": False})
        if not quiet.fit(learner, BatchData(batches)).value:
            return []
    tuned = [deepcopy(decoder) for decoder in decoders]
    with torch.no_grad():
        for copy, decoder in enumerate(tuned):
            weights = _tuned_weights(_conditioning_and_head(decoder.model)[1])
            for name, weight in learner.weights(copy, INTERPOLATION).items():
                weights[name].copy_(weight)
    return tuned


def _conditioning_and_head(model: Stage) -> tuple[Chain, Chain]:
    """The conditioning, and the stages from there up to any filter that adds further outputs."""
    stages = in_order(model)
    stop = next((i for i, stage in enumerate(stages) if stage.details), len(stages))
    start = next((i for i, stage in enumerate(stages[:stop]) if _tuned_weights(stage)), stop)
    return Chain(stages[:start]), Chain(stages[start:stop])


def _tuned_weights(stage: Stage) -> dict[str, Tensor]:
    tensors = dict(stage.named_buffers()) | dict(stage.named_parameters())
    names = (
        f"{path}.{name}".lstrip(".")
        for path, module in stage.named_modules()
        if type(module) in TUNED and not path.endswith("calibrated")
        for name in TUNED[type(module)](module)
    )
    return {name: tensors[name].detach() for name in names if name in tensors}


def _prior_deviation(name: str, weights: dict[str, Tensor]) -> Tensor:
    """The prior's deviation for each value. What mattered in training is likely to matter now."""
    weight, beside = weights[name], weights.get(name.removesuffix("bias") + "weight")
    if name.endswith(".bias") and beside is not None and beside.shape[:1] == weight.shape:
        return beside.reshape(len(weight), -1).norm(dim=1)
    usual = weight.square().mean(-1, keepdim=True) if weight.ndim == 2 else weight.square().mean()
    return weight.abs() + LEAST_PRIOR_DEVIATION * usual.sqrt()
