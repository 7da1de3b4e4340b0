"""Detectors that share weights, as a LightningModule: their loss, steps and optimiser."""

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from flextorch.configuration.choices import Choices
from flextorch.frames import WHOLE_SPAN, Folds, Frames
from flextorch.models.detector.classifier import Labelling, moving_labels
from flextorch.models.detector.model import analysed
from flextorch.models.detector.objectives import NEVER, OWN, SHARED, unless_inactive
from flextorch.models.linear.network import Linear
from flextorch.models.multitask import network
from flextorch.models.multitask.options import MultitaskOptions
from flextorch.models.multitask.start import Start, convex_start
from flextorch.numerics.losses import FEATURES, INTERCEPT
from flextorch.numerics.ranking import auc
from flextorch.numerics.statistics import correlation
from flextorch.training.batches import Batches
from flextorch.training.engine.runner import Runner
from flextorch.training.engine.trainable import Batch, Stopping, Validated
from flextorch.training.fit import Fit
from flextorch.training.module import DecoderModule
from flextorch.training.penalty import as_option
from flextorch.training.transfer import Transfer


class Multitask(DecoderModule[MultitaskOptions, Start]):
    """Minimises Σk [mean L((w0 + wk)·x + bk, yk) + λ R(wk)] + λ0 R(w0) over fingers k (eq. 4).

    That is convex, so a solver finds its optimum before the Trainer starts. The descent moves the
    weights in use from there, which matters once a subclass has changed the `loss`. It takes the
    keys of conf/model/multitask.yaml.

    Liu, Sharma, Gaona, Breshears, Roland, Freudenburg, Weinberger and Leuthardt, "Decoding
    ipsilateral finger movements from ECoG signals in humans", NIPS 2010.

    Attributes:
        network: A `flextorch.nn.Multitask`, with a copy for each fold and last one for the whole
            span, which the decoder gets.
    """

    name, phase, start_type, other_types = "multitask", "detectors", Start, (Labelling,)

    def loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        """One number from (frames, fingers) of scores, and of labels: 1 while the finger moves."""
        if self.options.loss == "hinge":
            each = (1 - (2 * target - 1) * prediction).relu()
        else:
            each = nn.functional.binary_cross_entropy_with_logits(
                prediction, target, reduction="none"
            )
        if self.options.balanced:  # Movement and rest each make half of a finger's loss.
            each = each * (target / self.moving + (1 - target) / (1 - self.moving)) / 2
        return each.mean()

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        x, labels, counted = batch
        scores = self._of_learned_fingers(self.network(x))  # (frames, folds + 1, fingers)
        # Each copy learns from the frames that its fold does not hold out.
        pairs = (t.flatten(0, 1)[counted] for t in (scores, labels[:, None].expand_as(scores)))
        return self.logged(self.loss(*pairs) + self.penalty() / scores[0].numel())

    def penalty(self) -> Tensor:
        """The sum over the copies."""
        own, shared, sparsity = (
            self.strengths[:, OWN],
            self.strengths[:, SHARED],
            self.options.sparsity,
        )
        sizes, squares = (self.network.penalty(own, shared, l1) for l1 in (True, False))
        return sparsity * sizes + (1 - sparsity) * squares / 2

    def on_after_backward(self) -> None:
        """A weight that the penalties left at 0 stays there."""
        for weight, rows in ((self.network.shared, SHARED), (self.network.own, OWN)):
            if weight.grad is not None:
                weight.grad.mul_(self.support[:, rows])

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return torch.optim.Adam(self.parameters(), self.learning_rate, foreach=True)

    def validate_folds(self, batch: Batch, quick: bool) -> Validated:
        x, labels, *masks = batch
        folds, scores = Folds(*masks), self.network(x).where(self.active > 0, NEVER)
        held_out, labelled = folds.pool(scores.transpose(0, 1)).float(), folds.train[WHOLE_SPAN]
        known = held_out[labelled], labels[labelled].float()
        loss = {"validation_loss": float(self.loss(*map(self._of_learned_fingers, known)))}
        areas = self.each_target("validation_auc", auc(*known))
        return Validated(
            loss | areas | self.each_target("validation_r", correlation(*known)), held_out
        )

    def stopping(self) -> Stopping:
        options = self.options
        return Stopping(
            options.epochs,
            "mean_validation_auc",
            "max",
            options.patience,
            stop_epoch=options.stop_epoch,
        )

    def forward(self, x: Tensor) -> Tensor:
        """(..., standardised columns in use) -> (..., folds + 1, fingers)."""
        return self.network(x)

    def find_start(
        self, frames: Frames, choices: Choices, runner: Runner, transfer: Transfer | None
    ) -> Start:
        return convex_start(self.options, frames, choices, runner.scope, transfer)

    def build(self, start: Start) -> None:
        self.network = network.Multitask(len(start.columns), start.bias.shape[1], len(start.bias))
        self.network.shared.copy_(start.weights[:, SHARED])
        self.network.own.copy_(start.weights[:, OWN])
        self.network.bias.copy_(start.bias)
        self.learned = start.active[WHOLE_SPAN].nonzero()[:, 0].tolist()
        self.support = nn.Buffer(start.support.float(), persistent=False)
        self.active = nn.Buffer(start.active.float(), persistent=False)
        self.moving = nn.Buffer(start.moving[self.learned], persistent=False)
        self.strengths = nn.Buffer(start.strengths[:, None] * start.factors, persistent=False)

    def batches(self, frames: Frames) -> Batches:
        x, folds = self.start.inputs(frames), frames.folds(self.options.folds)
        labels = moving_labels(self.start.labelling.rule, frames)
        learned = self._of_learned_fingers(labels)
        return Batches(
            [x, learned.nan_to_num(0.0)],
            learned.isfinite().all(1).nonzero()[:, 0],
            self.options.batch_size,
            self.prepared.seed,
            validation=[x, labels, folds.train, folds.held_out],
            counted=folds.train.T.contiguous(),
        )

    def fitted(self) -> Fit:
        start, final = self.start, self._weights()[WHOLE_SPAN]
        weight = final[:, FEATURES] / start.spread
        chosen = {
            "strength": as_option(start.strengths[OWN]),
            "shared_strength": float(start.strengths[SHARED]),
        }
        stage = Linear(weight, final[:, INTERCEPT] - weight @ start.mean)
        fit = Fit(stage, self.validated.held_out, chosen=chosen, choices=self.prepared.choices)
        return self.options.deciding(
            fit, start.active[WHOLE_SPAN], start.labelling, self.prepared.targets
        )

    def analysed(self, fit: Fit, frames: Frames) -> Fit:
        labelling, weights = self.start.labelling, self._weights().to(frames.x)
        return analysed(fit, self.options.problem(frames, labelling), weights, labelling, frames)

    def _weights(self) -> Tensor:
        """(folds + 1, fingers, every column + 1), on the CPU."""
        start = self.start
        used, bias = (t.detach().cpu().float() for t in (self.network.weights(), self.network.bias))
        weights = used.new_zeros(*used.shape[:2], len(start.mean)).index_copy(
            -1, start.columns, used
        )
        return unless_inactive(torch.cat([weights, bias[..., None]], -1), start.active)

    def _of_learned_fingers(self, values: Tensor) -> Tensor:
        """Without the fingers that are left out, or whose label never changes."""
        return values if len(self.learned) == values.shape[-1] else values[..., self.learned]
