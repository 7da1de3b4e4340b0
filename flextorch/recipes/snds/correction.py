"""Learning the switching model's correction, by descending the error of its exact filter."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn

from flextorch.frames import Folds, Frames
from flextorch.models.snds import CONTEXT, Correction, SwitchingFilter
from flextorch.numerics.inference import grid_filter
from flextorch.numerics.phases import STATES
from flextorch.numerics.statistics import correlation, deviation
from flextorch.training.data import FrameData
from flextorch.training.learner import Descent

# Where the descent starts: 20 frames count as one independent observation, and the estimate lies
# halfway between the filter's and the regression's.
INITIAL_POWER, INITIAL_TRUST = 0.05, 0.5
# Adam's step, and its factor after each epoch. It is large, as there are only a few dozen steps.
LEARNING_RATE, DECAY = 0.04, 0.8
# The weight of the true cell's negative log-probability beside the squared error. It keeps the
# probabilities of the states meaningful, and more would cost accuracy in the position.
LIKELIHOOD_WEIGHT = 0.02
# A training window is long enough to hold a bout and the rest after it.
WINDOW_SECONDS = 7.0
# Windows of each fold in a batch, and batches in an epoch. More would be smoother, and slower.
BATCH_WINDOWS, BATCHES = 5, 12


def initial_correction(like: Tensor, learned: bool, contexts: int = len(CONTEXT)) -> Correction:
    """Where the descent starts if it is to be `learned`, or else the one that changes nothing."""
    log_power, trust = (math.log(INITIAL_POWER), INITIAL_TRUST) if learned else (0.0, 0.0)
    quadratic = like.new_zeros(3, len(STATES), contexts)
    return Correction(like.new_tensor(log_power), quadratic, like.new_tensor(trust))


def held_out_windows(series: list[Tensor], frames: Frames, folds: Folds, seed: int) -> FrameData:
    """Batches (windows, frames, folds, ...) of the frames that each fold holds out."""
    count = int(folds.held_out.sum(1).min())
    rows = torch.stack([mask.nonzero()[:count, 0] for mask in folds.held_out], 1)
    window = min(max(2, frames.count(WINDOW_SECONDS)), count)
    starts = torch.arange(count - window + 1, device=rows.device)
    return FrameData([each[rows] for each in series], starts, BATCH_WINDOWS, seed, window, BATCHES)


class CorrectionDescent(Descent):
    """Learns one `Correction` for all folds' filters, each run on the frames that it holds out.

        loss = mean ((estimate − y) / std(y))² − LIKELIHOOD_WEIGHT × mean log belief(true cell)

    A batch holds the context, the observation, the targets y and their cells.
    """

    def __init__(
        self,
        filters: Sequence[SwitchingFilter],
        held_out: Callable[[torch.dtype], Tensor],
        frames: Frames,
        epochs: int,
    ) -> None:
        super().__init__(patience=epochs)
        self.filters: Any = nn.ModuleList(filters)
        self.held_out, self.frames = held_out, frames
        self.spread = nn.Buffer(deviation(frames.y[frames.labelled]))

    def loss(self, batch: list[Tensor]) -> Tensor:
        context = batch[0].unbind(2)
        z, y, cells = (series.permute(2, 1, 3, 0) for series in batch[1:])
        # Half precision cannot hold the beliefs' range.
        with torch.autocast("cpu" if z.is_meta else z.device.type, enabled=False):
            beliefs = grid_filter(
                torch.cat([own.evidence(context[k]) for k, own in enumerate(self.filters)], 1),
                torch.cat([own.transition for own in self.filters]),
                torch.cat([own.start for own in self.filters])[:, None].expand(-1, z.shape[-1], -1),
            ).chunk(len(self.filters), 1)
        losses = []
        for k, own in enumerate(self.filters):
            error = (own.estimate(z[k], beliefs[k]) - y[k]) / self.spread[:, None]
            log_loss = -(beliefs[k].gather(-1, cells[k, ..., None]) + 1e-4).log()
            losses.append(error.square().mean() + LIKELIHOOD_WEIGHT * log_loss.mean())
        return torch.stack(losses).mean()

    def validate(self) -> float:
        labelled = self.frames.labelled
        estimate, y = self.held_out(self.spread.dtype)[labelled, :, 0], self.frames.y[labelled]
        error = ((estimate - y) / self.spread).square().mean()
        self.record({"validation_loss": error})
        self.record_each("validation_r", self.frames.target_names, correlation(estimate, y))
        return -float(error)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        correction = self.filters[0].evidence.correction
        optimiser = torch.optim.Adam([correction.log_power, correction.quadratic], LEARNING_RATE)
        optimiser.add_param_group({"params": [correction.trust], "lr": LEARNING_RATE / 10})
        return [optimiser], [torch.optim.lr_scheduler.ExponentialLR(optimiser, DECAY)]
