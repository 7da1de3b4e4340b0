"""The switching filter as a LightningModule. Its descent fits the correction."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from flextorch.configuration.choices import Choices
from flextorch.errors import InputError
from flextorch.evaluation.findings import FilteredTraces, Kernels, StateTraces
from flextorch.evaluation.tracking import Tracking
from flextorch.frames import FOLDS, Folds, Frames
from flextorch.models.snds.dynamics import Trajectories, cells
from flextorch.models.snds.margin import widen
from flextorch.models.snds.network import Context, Correction
from flextorch.models.snds.options import SNDSOptions
from flextorch.models.snds.start import Start, filter_start, held_out_outputs
from flextorch.numerics.inference import grid_filter
from flextorch.numerics.phases import STATES
from flextorch.stage import Chain
from flextorch.training.batches import Batches
from flextorch.training.engine.runner import Runner
from flextorch.training.engine.trainable import Batch, Stopping, Validated
from flextorch.training.fit import Fit, by_name
from flextorch.training.module import DecoderModule
from flextorch.training.transfer import Transfer

# The learning rate's factor after each epoch.
DECAY = 0.8
# The weight of the true cell's negative log-probability beside the `loss`. It keeps the
# probabilities of the states meaningful, and more would cost accuracy in the position.
LIKELIHOOD_WEIGHT = 0.02
# A training window is long enough to hold a bout and the rest after it.
WINDOW_SECONDS = 7.0
# Windows of each fold in a batch, and batches in an epoch. More would be smoother, and slower.
BATCH_WINDOWS, BATCHES = 5, 12


class SNDS(DecoderModule[SNDSOptions, Start]):
    """Learns P(s′ | s, y) (eq. 2), p(y′ | y, s′) (eqs. 3, 4) and z ~ N(αₛ y + μₛ, σₛ²) (eq. 5).

    y is a finger's position, s its state, and z the held-out output of the `observation`, a
    regression. All that is fitted before the Trainer starts. The descent then learns one
    `Correction` through the exact filters of all folds, each on the frames that it holds out. The
    decoder filters as `inference` says. It takes the keys of conf/model/snds.yaml.

    Wang, Schalk and Ji, "Anatomically constrained decoding of finger flexion from
    electrocorticographic signals", NIPS 2011, 2070-2078.
    """

    name, phase, start_type = "snds", "correction", Start

    def loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        """One number from two (frames, fingers), in standard deviations from rest."""
        return nn.functional.mse_loss(prediction, target)

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        contexts, filters = batch[0].unbind(2), self.filters
        # (folds, frames, fingers, windows)
        z, y, true_cells = (series.permute(2, 1, 3, 0) for series in batch[1:])
        # Half precision cannot hold the beliefs' range.
        with self.full_precision():
            beliefs = grid_filter(
                torch.cat([own.evidence(contexts[k]) for k, own in enumerate(filters)], 1),
                torch.cat([own.transition for own in filters]),
                torch.cat([own.start for own in filters])[:, None].expand(-1, z.shape[-1], -1),
            ).chunk(len(filters), 1)
        estimate = torch.stack([own.estimate(z[k], beliefs[k]) for k, own in enumerate(filters)])
        believed = torch.stack(
            [b.gather(-1, c[..., None]) for b, c in zip(beliefs, true_cells, strict=True)]
        )
        error = self.loss(*(self._standard(t.mT.flatten(0, -2)) for t in (estimate, y)))
        return self.logged(error - LIKELIHOOD_WEIGHT * (believed + 1e-4).log().mean())

    def configure_optimizers(self) -> OptimizerLRScheduler:
        correction, rate = self.correction, self.learning_rate
        optimiser = torch.optim.Adam([correction.log_power, correction.quadratic], rate)
        optimiser.add_param_group({"params": [correction.trust], "lr": rate / 10})
        return [optimiser], [torch.optim.lr_scheduler.ExponentialLR(optimiser, DECAY)]

    def validate_folds(self, batch: Batch, quick: bool) -> Validated:
        z, y, *masks = batch
        frames = replace(self.prepared.targets, y=y)
        outputs = held_out_outputs(self.filters, z, frames, Folds(*masks))
        return Validated(
            self.regression_scores(*map(self._standard, (outputs[..., 0], y))), outputs
        )

    def stopping(self) -> Stopping:
        options = self.options
        epochs = options.epochs if options.correction else 0
        return Stopping(epochs, "validation_loss", "min", None, stop_epoch=options.stop_epoch)

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if (precision := self.trainer.precision) in ("16-true", "bf16-true"):
            raise InputError(
                f"model=snds cannot train with trainer.precision={precision}: its beliefs need "
                "more digits than half precision has. Use 32-true, 64-true or a mixed precision."
            )

    @property
    def correction(self) -> Correction:
        correction: Correction = self.filters[0].evidence.correction
        return correction

    def find_start(
        self, frames: Frames, choices: Choices, runner: Runner, transfer: Transfer | None
    ) -> Start:
        return filter_start(self.options, frames, choices, runner, transfer)

    def build(self, start: Start) -> None:
        exact = start.filters(deepcopy(start.correction), self.options.interval, 0, None, 0)
        self.filters: Any = nn.ModuleList(exact[FOLDS])
        self.spread = nn.Buffer(start.spread.clone())

    def parts_on(self, frames: Frames) -> Start:
        return replace(self.start, observed=self.start.observed.on(frames))

    def batches(self, frames: Frames) -> Batches:
        """(windows, frames, folds, ...), of the frames that each fold holds out."""
        start, folds = self.start, frames.folds(self.options.folds)
        z, rest, reach, grid = (
            t.to(frames.y) for t in (start.observed.held_out, start.rest, start.reach, start.grid)
        )
        stages = [deepcopy(own.context).float() for own in self.filters]
        if isinstance(stages[0], Context):  # Every fold has the same one.
            contexts = frames.by_piece(stages[0].run, z)
        else:
            contexts = held_out_outputs(stages, z, frames, folds)
        count = int(folds.held_out.sum(1).min())
        rows = torch.stack([mask.nonzero()[:count, 0] for mask in folds.held_out], 1)
        window = min(max(2, frames.count(WINDOW_SECONDS)), count)
        return Batches(
            [each[rows] for each in (contexts, z, frames.y, cells(frames, rest, reach, grid))],
            torch.arange(count - window + 1, device=z.device),
            BATCH_WINDOWS,
            self.prepared.seed,
            validation=[z, frames.y, folds.train, folds.held_out],
            window=window,
            steps=BATCHES,
        )

    def fitted(self) -> Fit:
        start, options, targets = self.start, self.options, self.prepared.targets
        own = self.correction
        correction = Correction(
            *(t.detach().cpu().float().clone() for t in (own.log_power, own.quadratic, own.trust))
        )
        correction.requires_grad_(False)
        lag = None if options.lag == "full" else targets.count(options.lag)
        particles = options.particles if options.inference == "particles" else None
        *fold_filters, final = start.filters(
            correction, options.interval, lag, particles, self.prepared.seed
        )
        folds, names, held_out = (
            targets.folds(options.folds),
            targets.target_names,
            self.validated.held_out.clone(),
        )
        if lag != 0 or particles:
            held_out = held_out_outputs(fold_filters, start.observed.held_out, targets, folds)
        if options.correction:
            final.margin.copy_(widen(held_out, targets.y, folds, options.interval, options.caution))
        widths = start.bandwidths * start.reach.abs()[:, None, None]
        chosen = {
            "observation": start.observed.chosen,
            "bandwidths": {state: by_name(names, widths[:, s]) for s, state in enumerate(STATES)},
            "power": float(correction.log_power.exp()),
            "trust": float(correction.trust),
            "margin": by_name(names, final.margin),
        }
        stage = Chain([deepcopy(start.observed.stage), final])
        return Fit(stage, held_out, {}, Tracking(options.interval), chosen, self.prepared.choices)

    def analysed(self, fit: Fit, frames: Frames) -> Fit:
        targets = self.prepared.targets
        own = Trajectories.of(targets, self.options.grid)
        pairs = own.pairs(targets.labelled)
        positions = own.rest[:, None] + own.reach[:, None] * own.positions[pairs]
        kernels = Kernels(positions.numpy(), own.states[pairs, :, 1].numpy(), targets.target_names)
        findings = {
            "Traces": FilteredTraces(),
            "State probabilities": StateTraces(),
            "Kernels, on the training span": kernels,
        }
        return replace(fit, findings=findings)

    def _standard(self, positions: Tensor) -> Tensor:
        return (positions - self.filters[0].rest) / self.spread
