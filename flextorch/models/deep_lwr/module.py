"""Deep logistic-weighted regression as a LightningModule: every fold's networks at once."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import InputError
from flextorch.evaluation.findings import Traces, WeightMaps
from flextorch.evaluation.task import Predictions
from flextorch.frames import FOLDS, Frames
from flextorch.models.deep_lwr import network
from flextorch.models.deep_lwr.held_out import held_out_outputs
from flextorch.models.deep_lwr.options import DeepOptions
from flextorch.models.deep_lwr.sizing import Size
from flextorch.models.deep_lwr.start import Start, ensemble_start
from flextorch.numerics.statistics import correlation
from flextorch.training.batches import Batches, seeded, window_starts
from flextorch.training.engine.runner import Runner
from flextorch.training.engine.trainable import Batch, Stopping, Validated
from flextorch.training.fit import Fit
from flextorch.training.module import DecoderModule
from flextorch.training.regression import delayed
from flextorch.training.transfer import Transfer

# A cosine schedule ends at this share of the learning rate.
LEAST_RATE = 0.02
# The gate's cross-entropy beside the `loss`: enough to make it a detector of movement.
GATE_LOSS = 0.3
# Unless it picks the best epoch, the validation curve comes from about this many frames.
CURVE_FRAMES = 20_000
# Epochs over which a plateau is judged: about as long as the weights are averaged over.
PLATEAU_EPOCHS = 3


class DeepLWR(DecoderModule[DeepOptions, Start]):
    """prediction = blend × mean of the networks + (1 − blend) × linear LWR.

    Each network gives rest + flexion(h) × σ(gate(h)) from a recurrent state h. That is eq. 4 of
    Chen, Liu and Litt, IEEE EMBC 2014, with learned features under both heads. The linear LWR is
    fitted before the Trainer starts, and the validation curves are those of the networks alone.
    It takes the keys of conf/model/shared/deep_lwr.yaml.

    Attributes:
        weights: Of all the networks, along each one's first axis.
        average: Their running mean, which is what is validated and decoded.
    """

    name, phase, start_type = "deep_lwr", "networks", Start

    def loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        """One number from two (frames, fingers), in standard deviations from rest."""
        return nn.functional.mse_loss(prediction, target)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        x, y, moving, counted = batch
        weights, start = self._with_emphasis(self.weights), self.start
        dropout, shift = self._perturbations(x, weights["spatial"])
        outputs = network.network(weights, x.flatten(2).transpose(0, 1), None, dropout, shift)[:2]
        # Each member learns from the frames that its fold does not hold out.
        rows, frames = self._counted_rows(counted, x.shape[:2])
        prediction, logits = (self._by_head(own.flatten(0, 2), rows) for own in outputs)
        y, moving = (self._by_head(own.flatten(0, 1), frames) for own in (y, moving))

        def error(heads: slice) -> Tensor:
            p, t, z, m = (own[:, heads].flatten(0, 1) for own in (prediction, y, logits, moving))
            gate = nn.functional.binary_cross_entropy_with_logits(z, m.to(z))
            return self.loss(p, t) + GATE_LOSS * gate

        # The decoded head counts as much as all those that teach.
        fit = error(slice(1)) + (error(slice(1, None)) if len(start.delays) > 1 else 0)
        expected = len(x) * (start.window - start.warm_up) * start.counted_a_frame
        by_electrode = self.weights["spatial"].unflatten(1, (x.shape[2], -1)).flatten(2)
        lasso = start.sparsity * by_electrode.norm(dim=-1).sum(1).mean()
        return self.logged((fit * len(counted) / expected if len(counted) else 0) + lasso)

    @torch.no_grad()
    def on_train_batch_end(self, *arguments: Any, **options: Any) -> None:
        super().on_train_batch_end(*arguments, **options)
        share = 1 / min(self.global_step, self.options.averaging) if self.global_step else 1.0
        for name, weight in self.weights.items():
            self.average[name].lerp_(weight, share)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        options = self.options
        optimiser = torch.optim.AdamW(
            self.weights.values(),
            self.learning_rate,
            weight_decay=options.weight_decay,
            foreach=True,
        )
        if options.schedule != "cosine":
            return optimiser
        cosine = partial(_cosine, steps=options.epochs * (options.steps or 1))
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimiser, cosine)
        return {
            "optimizer": optimiser,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def validate_folds(self, batch: Batch, quick: bool) -> Validated:
        x, y, held_out = batch
        every = max(1, len(y) // CURVE_FRAMES) if quick and not self.options.patience else 1
        lengths, window = self.prepared.targets.lengths, self.start.window
        outputs = held_out_outputs(self.decoding(), x, held_out, lengths, window, every)
        return Validated(self.regression_scores(outputs, y), outputs, complete=every == 1)

    def stopping(self) -> Stopping:
        """Without a `patience`, the last weights are kept: they do not follow the curve's noise.

        A plateau is then no reason to stop while the learning rate has yet to fall.
        """
        options = self.options
        rule = Stopping(
            options.epochs,
            "mean_validation_r",
            "max",
            options.patience,
            stop_epoch=options.stop_epoch,
        )
        if options.patience:
            return rule
        if options.plateau and options.schedule == "constant":
            rule = replace(rule, patience=PLATEAU_EPOCHS, min_delta=options.plateau)
        return replace(rule, keeps_best=False)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if self.options.batch_size % self.trainer.world_size:
            raise InputError(
                f"model.batch_size={self.options.batch_size} cannot be shared evenly between "
                f"{self.trainer.world_size} devices. Make it a multiple of their number."
            )

    def find_start(
        self, frames: Frames, choices: Choices, runner: Runner, transfer: Transfer | None
    ) -> Start:
        return ensemble_start(self.options, frames, choices, runner, transfer)

    def build(self, start: Start) -> None:
        self.emphasis = nn.Buffer(start.emphasis.clone())
        self.weights = nn.ParameterDict({name: w.clone() for name, w in start.weights.items()})
        self.average = nn.ParameterDict({name: w.clone() for name, w in start.weights.items()})
        self.average.requires_grad_(False)

    def batches(self, frames: Frames) -> Batches:
        start, options = self.start, self.options
        frames = options.learned(frames)
        x, folds = start.inputs(frames), frames.folds(options.folds)
        y = (frames.y - start.rest.to(x)) / start.scale.to(x)
        moving = options.linear.motion.labels(frames, start.thresholds.to(x)).to(x)
        return Batches(
            [x, _at_delays(frames, y, start.delays), _at_delays(frames, moving, start.delays)],
            window_starts(frames.lengths, start.window, x.device),
            options.batch_size,
            self.prepared.seed,
            validation=[x, y, folds.held_out],
            window=start.window,
            steps=options.steps,
            transforms=options.change.transforms(),
            counted=folds.train[FOLDS].T.contiguous(),
            warm_up=start.warm_up,
        )

    def parts_on(self, frames: Frames) -> Start:
        start = self.start
        if start.linear is None:
            return start
        return replace(start, linear=start.linear.on(frames))

    def decoding(self) -> dict[str, Tensor]:
        """The averaged networks, without the heads that only teach."""
        weights, heads = self._with_emphasis(self.average), len(self.start.delays)
        for name in ("heads", "heads_bias"):
            weights[name] = weights[name].unflatten(-1, (2, heads, -1))[..., 0, :].flatten(-2)
        return weights

    def fitted(self) -> Fit:
        start, options, targets = self.start, self.options, self.prepared.targets
        weights = self._on_all_channels()
        # A finger that never moved stays where it was, whatever the networks make of it.
        scale = start.scale * start.varies
        scales = start.mean.clone(), start.spread.clone(), start.rest.clone(), scale
        stage = network.DeepLWR(weights, *scales)
        if start.offset:
            first, second = ({n: w[i::2].clone() for n, w in weights.items()} for i in (0, 1))
            stage = network.DeepLWR(second, *scales, network.DeepLWR(first, *scales))
        chosen = {own.name: getattr(options, own.name) for own in fields(Size)}
        choices = Choices(dict(self.prepared.choices.made))
        fit = Fit(
            stage, start.rest + scale * self.validated.held_out, chosen=chosen, choices=choices
        )
        if (linear := start.linear) is not None:
            choose = partial(_best_share, fit.held_out, linear.held_out, options.learned(targets).y)
            share = choices.resolve("blend", options.blend, choose)
            fit = replace(fit, chosen=chosen | {"blend": share, "linear": linear.chosen})
            if share < 1:
                blend = network.Blend([stage, deepcopy(linear.stage)], [share, 1 - share])
                fit = replace(fit, stage=blend, held_out=linear.held_out.lerp(fit.held_out, share))
        return options.at_own_time(fit, targets)

    def analysed(self, fit: Fit, frames: Frames) -> Fit:
        used = self._on_all_channels()["spatial"].norm(dim=-1).mean(0)[None]
        maps = WeightMaps(used, replace(frames.axes, taps=1, target_names=["all fingers"]))
        return replace(
            fit, findings={"Traces": Traces(), "Strength of the networks' input weights": maps}
        )

    def traces(self) -> Predictions:
        start, targets = self.start, self.options.learned(self.prepared.targets)
        decoded = self.validated.held_out.isfinite().all(1)
        series = self.validated.held_out[decoded], ((targets.y - start.rest) / start.scale)[decoded]
        time = np.arange(len(series[0])) / targets.rate
        return Predictions(time, series[0].numpy(), series[1].numpy(), targets.target_names)

    def _with_emphasis(self, weights: nn.ParameterDict) -> dict[str, Tensor]:
        return dict(weights.items()) | {"spatial": weights["spatial"] * self.emphasis}

    def _on_all_channels(self) -> dict[str, Tensor]:
        """`decoding` on the CPU, with zeros for the channels that were screened out."""
        start = self.start
        weights = {name: w.detach().cpu().float().clone() for name, w in self.decoding().items()}
        spatial = weights["spatial"].unflatten(1, (len(start.channels), -1))
        zeros = spatial.new_zeros(len(spatial), *start.mean.shape, spatial.shape[-1])
        return weights | {"spatial": zeros.index_copy(1, start.channels, spatial).flatten(1, 2)}

    def _counted_rows(self, counted: Tensor, shape: torch.Size) -> tuple[Tensor, Tensor]:
        """From places in (windows, time, folds) to those in the outputs and in the targets.

        The outputs are (members, time, windows), and the targets (windows, time).
        """
        (windows, time), folds = shape, len(self.emphasis) // (self.options.members or 1)
        frames, fold = counted // folds, counted % folds
        members = fold + torch.arange(0, len(self.emphasis), folds, device=fold.device)[:, None]
        rows = (members * time + frames % time) * windows + frames // time
        return rows.flatten(), frames.expand_as(rows).flatten()

    def _by_head(self, series: Tensor, rows: Tensor) -> Tensor:
        return series.index_select(0, rows).unflatten(1, (len(self.start.delays), -1))

    def _perturbations(self, x: Tensor, spatial: Tensor) -> tuple[Tensor, Tensor]:
        """`network`'s dropout, and its shift: an offset on each feature of each window, filtered.

        Draws are made for the whole batch, so that they do not depend on how many share it.
        """
        options, device = self.options, x.device
        generator = seeded(device, self.prepared.seed, 1, self.global_step)
        own = slice(self.global_rank, None, self.trainer.world_size)

        def draw(*shape: int) -> Tensor:
            draws = torch.rand(options.batch_size, *shape, generator=generator, device=device)
            return draws[own][: len(x)]

        def offsets(deviation: float, filters: Tensor) -> Tensor:
            uniform = math.sqrt(12) * (draw(x[0, 0].numel()) - 0.5)
            return (deviation * uniform).to(filters) @ filters.transpose(0, 1).flatten(1)

        shift = offsets(options.drift or 0.0, spatial)
        kept = draw(len(spatial) * spatial.shape[-1]) >= options.dropout
        if self.start.offset:
            second = torch.arange(len(spatial), device=device)[:, None, None] % 2
            shift = shift + offsets(self.start.offset, spatial * second)
        return (kept / (1 - options.dropout)).to(x), shift


def _cosine(step: int, steps: int) -> float:
    return max(LEAST_RATE, math.cos(math.pi * min(step / steps, 1) / 2) ** 2)


def _at_delays(frames: Frames, series: Tensor, delays: Sequence[int]) -> Tensor:
    """(frames, targets) -> (frames, delays × targets). Where a past is unknown, the present."""
    known = series.where(frames.labelled[:, None], torch.nan)
    pasts = (delayed(frames, known, delay) for delay in delays)
    return torch.cat([past.where(past.isfinite(), series) for past in pasts], 1).nan_to_num(0.0)


def _best_share(deep: Tensor, linear: Tensor, y: Tensor) -> Choice:
    shares, rows = torch.arange(1, 11, device=y.device) / 10, (deep + linear + y).isfinite().all(1)
    blends = linear[rows, None].lerp(deep[rows, None], shares[:, None])
    r = correlation(blends, y[rows, None]).nanmean(1).nan_to_num(-1.0)
    return Choice(
        (int(r.argmax()) + 1) / 10, "the networks' share, in tenths, with the best validation r"
    )
