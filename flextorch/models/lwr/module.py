"""Logistic-weighted regression as a LightningModule: its loss, its steps and its optimiser."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from flextorch.configuration.choices import Choices
from flextorch.evaluation.findings import GateTraces, Traces, WeightMaps
from flextorch.frames import WHOLE_SPAN, Folds, Frames
from flextorch.models.linear.network import Linear
from flextorch.models.lwr import network
from flextorch.models.lwr.network import GATE, REGRESSION, LogisticWeighted, log_gate
from flextorch.models.lwr.options import LWROptions
from flextorch.models.lwr.start import Start, convex_start
from flextorch.numerics.losses import FEATURES, INTERCEPT
from flextorch.training.batches import Batches
from flextorch.training.engine.runner import Runner
from flextorch.training.engine.trainable import Batch, Stopping, Validated
from flextorch.training.fit import Fit, by_name
from flextorch.training.module import DecoderModule
from flextorch.training.transfer import Transfer


class LWR(DecoderModule[LWROptions, Start]):
    """prediction = rest + (w·x + b) × σ(v·x + c)^α, for each finger (eq. 4).

    As in the paper, the regression head (w, b) is first fitted to the flexion, the gate (v, c) to
    labels of movement, and α on the folds. All three then descend the `loss` of their product, on
    the features that the penalties chose. It takes the keys of conf/model/lwr.yaml.

    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.

    Attributes:
        network: A `flextorch.nn.LWR`, with a copy for each fold and last one for the whole span,
            which the decoder gets.
    """

    name, phase, start_type = "lwr", "end_to_end", Start

    def loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        """One number from two (frames, fingers), in standard deviations from rest."""
        return nn.functional.mse_loss(prediction, target)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        x, y, counted = batch
        flexion, logits = self.network.heads(x)  # (frames, folds + 1, fingers)
        prediction = self.network.combine(flexion, logits)
        # Each copy learns from the frames that its fold does not hold out.
        pairs = (t.flatten(0, 1)[counted] for t in (prediction, y[:, None].expand_as(prediction)))
        share = len(counted) / prediction.shape[:2].numel()
        return self.logged(share * self.loss(*pairs) + self.penalty(flexion, logits))

    def penalty(self, flexion: Tensor, logits: Tensor) -> Tensor:
        """The pull towards the start, and the error that the perturbation would add."""
        moved = self.network.weights(with_gains=False) - self.anchor
        pull = (self.options.anchor or 0.0) * moved.square().sum(-1).mean()
        if self.perturbation is None:
            return pull
        # The variance that it gives each head, times the output's squared slope in that head.
        with torch.no_grad():
            alpha = self.network.log_alpha.exp()
            gate = (alpha * log_gate(logits, self.options.exclusive)).exp()
            slopes = torch.stack([gate, gate * flexion * alpha * (-logits).sigmoid()])
        weights = self.network.weights()
        variances = (weights @ self.perturbation * weights).sum(-1)
        return pull + (slopes.square().mean(1) * variances).sum(0).mean()

    def on_after_backward(self) -> None:
        """A weight that the penalties left at 0 stays there."""
        for head, support in zip(
            (self.network.regression, self.network.gate), self.support, strict=True
        ):
            for weight in head.parameters():
                if weight.ndim == 2 and weight.grad is not None:
                    weight.grad.mul_(support)

    def configure_optimizers(self) -> Any:
        own, rate = self.network, self.learning_rate
        heads = [*own.regression.parameters(), *own.gate.parameters()]
        optimiser = torch.optim.Adam(heads, lr=rate, foreach=True)
        # The few numbers that all features share can move much faster than the many weights.
        optimiser.add_param_group({"params": [*own.parameters(recurse=False)], "lr": 10 * rate})
        # Once the folds gain no more, the weights settle, however long the Trainer goes on.
        slower = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser, patience=1, threshold=0)
        return [optimiser], [{"scheduler": slower, "monitor": "validation_loss", "strict": False}]

    def validate_folds(self, batch: Batch, quick: bool) -> Validated:
        x, y, *masks = batch
        held_out = Folds(*masks).pool(self.network(x).transpose(0, 1))
        alpha = self.each_target("alpha", self.network.log_alpha[WHOLE_SPAN].exp())
        return Validated(self.regression_scores(held_out, y) | alpha, held_out)

    def stopping(self) -> Stopping:
        options = self.options
        epochs = options.epochs if options.method == "end_to_end" else 0
        return Stopping(
            epochs, "validation_loss", "min", options.patience, stop_epoch=options.stop_epoch
        )

    def forward(self, x: Tensor) -> Tensor:
        """(..., standardised columns in use) -> (..., folds + 1, fingers)."""
        return self.network(x)

    def find_start(
        self, frames: Frames, choices: Choices, runner: Runner, transfer: Transfer | None
    ) -> Start:
        return convex_start(self.options, frames, choices, runner.scope, transfer)

    def build(self, start: Start) -> None:
        _, copies, fingers, _ = start.weights.shape
        self.network = own = network.LWR(
            len(start.columns), fingers, exclusive=self.options.exclusive, copies=copies, gains=True
        )
        for head, weights in zip(
            (own.regression, own.gate), start.weights.flatten(1, 2), strict=True
        ):
            head.weight.copy_(weights[:, FEATURES])
            head.bias.copy_(weights[:, INTERCEPT])
        own.log_alpha.copy_(start.alpha.log())
        own.rest.copy_(start.offset)
        self.anchor = nn.Buffer(start.weights.clone(), persistent=False)
        self.support = nn.Buffer(start.support.flatten(1, 2).float(), persistent=False)
        penalty = start.penalty
        self.perturbation = (
            None if penalty is None else nn.Buffer(penalty.clone(), persistent=False)
        )

    def batches(self, frames: Frames) -> Batches:
        frames, start = self.options.learned(frames), self.start
        x, folds = start.inputs(frames), frames.folds(self.options.folds)
        y = (frames.y - start.rest.to(x)) / start.scale.to(x)
        assert self.options.batch_size is not None
        return Batches(
            [x, y.nan_to_num(0.0)],
            frames.labelled.nonzero()[:, 0],
            self.options.batch_size,
            self.prepared.seed,
            validation=[x, y, folds.train, folds.held_out],
            counted=folds.train.T.contiguous(),
        )

    def fitted(self) -> Fit:
        start, own, options = self.start, self.network, self.options
        weights = self._whole_span()
        weight = start.on_all_columns(weights[..., FEATURES]) / start.spread
        bias = weights[..., INTERCEPT] - weight @ start.mean
        alpha, offset = (
            t[WHOLE_SPAN].detach().cpu().float() for t in (own.log_alpha.exp(), own.rest)
        )
        stage = LogisticWeighted(
            Linear(weight[REGRESSION] * start.scale[:, None], bias[REGRESSION] * start.scale),
            Linear(weight[GATE].clone(), bias[GATE].clone()),
            alpha,
            start.rest + start.scale * offset,
            options.exclusive,
        )
        each = {
            "alpha": stage.alpha,
            "rest": stage.rest,
            "threshold": start.thresholds,
            "regression_strength": start.strengths[REGRESSION],
            "gate_strength": start.strengths[GATE],
        }
        targets = self.prepared.targets
        chosen: dict[str, object] = {n: by_name(targets.target_names, v) for n, v in each.items()}
        if options.method == "end_to_end":
            chosen |= {"learning_rate": self.learning_rate, "anchor": options.anchor}
        held_out = start.rest + start.scale * self.validated.held_out
        return options.at_own_time(
            Fit(stage, held_out, chosen=chosen, choices=self.prepared.choices), targets
        )

    @torch.no_grad()
    def analysed(self, fit: Fit, frames: Frames) -> Fit:
        frames, start, options, axes = (
            self.options.learned(frames),
            self.start,
            self.options,
            frames.axes,
        )
        logits = frames.folds(options.folds).pool(
            self.network.heads(start.inputs(frames))[GATE].transpose(0, 1)
        )
        moving = options.motion.labels(frames, start.thresholds.to(logits))
        weights = start.on_all_columns(self._whole_span()[..., FEATURES])
        findings = {
            "Traces": Traces(),
            "Gate, on held-out training folds": GateTraces(
                log_gate(logits, options.exclusive).exp(), moving, axes
            ),
            "Regression weights": WeightMaps(weights[REGRESSION], axes),
            "Gate weights": WeightMaps(weights[GATE], axes),
        }
        return replace(fit, findings=findings)

    def _whole_span(self) -> Tensor:
        return self.network.weights()[:, WHOLE_SPAN].detach().cpu().float()
