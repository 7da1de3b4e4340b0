"""Training the networks of `deep_lwr`: every fold's members at once, on shared batches."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Annotated

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from flextorch.evaluation.task import Predictions
from flextorch.frames import FOLDS, WHOLE_SPAN, Folds, Frames
from flextorch.models.deep_lwr import initial_weights, network
from flextorch.numerics.relevance import relevance
from flextorch.numerics.statistics import correlation
from flextorch.recipes.deep_lwr.sizing import USUAL_SECONDS, Sizing
from flextorch.training.data import seeded
from flextorch.training.learner import Descent

# The first frames of a window have too little past to be judged, up to this many seconds.
WARM_UP = 0.5
# A cosine schedule ends at this share of the learning rate.
LEAST_RATE = 0.02
GATE_LOSS = 0.3
FIGURE_EVERY = 4


@dataclass(frozen=True, kw_only=True)
class Networks(Sizing):
    """The options of the networks and of their descent."""

    causal: bool
    kernel: PositiveFloat
    dropout: Annotated[float, Field(ge=0, lt=1)]
    window: PositiveFloat
    batch_size: PositiveInt
    learning_rate: PositiveFloat
    weight_decay: NonNegativeFloat
    epochs: PositiveInt
    patience: PositiveInt | None
    averaging: PositiveInt = 50
    uncalibrated_offset: NonNegativeFloat = 0.0


class Ensemble(Descent):
    """Member i belongs to fold i modulo the number of folds, and never learns from its frames.

    `frames` holds features without history, and flexion in deviations from rest. A batch has
    `heads` sets of targets. The first is the one that is decoded, and the others only teach.
    With an `offset`, every second member also meets offsets of that deviation.
    """

    def __init__(
        self,
        frames: Frames,
        folds: Folds,
        recipe: Networks,
        seed: int,
        heads: int = 1,
        offset: float = 0.0,
    ) -> None:
        super().__init__(recipe.patience)
        self.frames, self.folds, self.recipe, self.seed = frames, folds, recipe, seed
        self.offset = offset
        self.heads, self.size = heads, recipe.size(frames)
        x, y, members = frames.x, frames.y.nan_to_num(0.0), self.size.members * len(folds)
        self.window = min(frames.count(recipe.window) or 1, max(frames.lengths))
        self.warm_up = min(frames.count(WARM_UP), self.window // 4)
        self.trained_share = float(folds.train[FOLDS].float().mean())
        seconds = float(folds.train[WHOLE_SPAN].sum()) / frames.rate
        # Like a lasso's, the penalty falls as the root of the duration grows.
        self.sparsity = self.size.sparsity * math.sqrt(USUAL_SECONDS / seconds)

        # Features enter scaled by their fold's relevance, so weak ones start weak and cost more.
        emphasis = (
            relevance(x.permute(1, 2, 0), y, folds.train[FOLDS]).flatten(1) ** self.size.focus
        )
        emphasis = emphasis / emphasis.square().mean(1, keepdim=True).sqrt()
        self.emphasis = nn.Buffer(emphasis.repeat(self.size.members, 1)[..., None])
        kernel = max(1, frames.count(recipe.kernel))
        shape = members, x[0].numel(), self.size.width, kernel, heads * y.shape[1]
        start = initial_weights(*shape, recipe.causal, x, seed)
        self.weights = nn.ParameterDict(start)
        self.average = nn.ParameterDict({n: w.clone() for n, w in start.items()}).requires_grad_(
            False
        )

    def effective(self, weights: nn.ParameterDict) -> dict[str, Tensor]:
        return dict(weights.items()) | {"spatial": weights["spatial"] * self.emphasis}

    def decoding(self) -> dict[str, Tensor]:
        """The averaged networks, without the heads that only teach."""
        weights = self.effective(self.average)
        for name in ("heads", "heads_bias"):
            weights[name] = weights[name].unflatten(-1, (2, self.heads, -1))[..., 0, :].flatten(-2)
        return weights

    def loss(self, batch: list[Tensor]) -> Tensor:
        x, y, moving, trains = batch
        weights = self.effective(self.weights)
        x, dropout, shift = self._augmented(x, weights["spatial"])
        outputs, logits, _ = network(weights, x.flatten(2), None, dropout, shift)
        y, moving = y.transpose(0, 1), moving.transpose(0, 1).to(logits).expand_as(logits)
        gate = nn.functional.binary_cross_entropy_with_logits(logits, moving, reduction="none")
        errors = (
            ((outputs - y).square() + GATE_LOSS * gate).unflatten(-1, (self.heads, -1)).mean(-1)
        )
        errors = errors[..., 0] + errors[..., 1:].sum(-1) / max(1, self.heads - 1)
        counted = trains.permute(2, 1, 0).repeat(self.size.members, 1, 1)
        fit = (errors * counted)[:, self.warm_up :].mean() / self.trained_share
        by_electrode = self.weights["spatial"].unflatten(1, (x.shape[2], -1)).flatten(2)
        return fit + self.sparsity * by_electrode.norm(dim=-1).sum(1).mean()

    def _augmented(self, x: Tensor, spatial: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """Each window with an offset of its own on every feature; `network`'s dropout and shift.

        Draws are made for the whole batch, so that they do not depend on how many share it.
        """
        recipe, device, size = self.recipe, x.device, self.recipe.batch_size
        generator = seeded(device, self.seed, 1, self.global_step)
        own = slice(self.global_rank, None, self._trainer.world_size if self._trainer else 1)

        def draw(*shape: int) -> Tensor:
            return torch.rand(size, *shape, generator=generator, device=device)[own][: len(x)]

        offsets = self.size.drift * math.sqrt(12) * (draw(1, *x.shape[2:]) - 0.5)
        kept = draw(len(self.emphasis), 1, self.size.width).movedim(0, 2) >= recipe.dropout
        shift = None
        if self.offset:
            further = self.offset * math.sqrt(12) * (draw(1, x[0, 0].numel()) - 0.5)
            second = torch.arange(len(spatial), device=device)[:, None, None] % 2
            shift = further.to(spatial) @ (spatial * second).transpose(0, 1).flatten(1)
        return x + offsets, kept / (1 - recipe.dropout), shift

    @torch.no_grad()
    def on_train_batch_end(self, *_: object) -> None:
        share = 1 / min(self.global_step, self.recipe.averaging) if self.global_step else 1.0
        for name, weight in self.weights.items():
            self.average[name].lerp_(weight, share)

    def on_train_batch_start(self, *_: object) -> None:
        if self.size.schedule == "cosine":
            done = self.global_step / (self.recipe.epochs * self.size.steps)
            rate = self.recipe.learning_rate * max(
                LEAST_RATE, math.cos(math.pi * min(done, 1) / 2) ** 2
            )
            for group in self.trainer.optimizers[0].param_groups:
                group["lr"] = rate

    def kept(self) -> dict[str, Tensor]:
        return dict(self.average.items())

    @torch.no_grad()
    def held_out(self) -> Tensor:
        """Each frame's mean output from the members of the fold that held it out."""
        weights, frames = self.decoding(), self.frames
        outputs = torch.full_like(frames.y, torch.nan)
        for first, last in pairwise(accumulate(frames.lengths, initial=0)):
            x = frames.x[first:last].flatten(1).to(self.emphasis)
            each = _in_stretches(weights, x, 2 * self.window).to(outputs)
            by_fold = each.unflatten(0, (self.size.members, -1)).mean(0)
            mine = self.folds.held_out[:, first:last, None]
            outputs[first:last] = by_fold.where(mine, 0.0).sum(0).where(mine.any(0), torch.nan)
        return outputs

    def validate(self) -> float:
        frames, held_out = self.frames, self.held_out()
        known, y = held_out[frames.labelled], frames.y[frames.labelled]
        r = correlation(known, y)
        self.record({"validation_loss": (known - y).square().mean()})
        self.record_each("validation_r", frames.target_names, r)
        if self.logger and self.trainer.is_global_zero and self.current_epoch % FIGURE_EVERY == 1:
            time = torch.arange(len(held_out), device="cpu") / frames.rate
            series = time.numpy(), held_out.cpu().numpy(), frames.y.cpu().numpy()
            self.record_traces(Predictions(*series, frames.target_names), "deviations from rest")
        return float(r.nanmean())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, decay = self.recipe.learning_rate, self.recipe.weight_decay
        return torch.optim.AdamW(self.weights.values(), rate, weight_decay=decay, foreach=True)


def _in_stretches(weights: dict[str, Tensor], x: Tensor, margin: int) -> Tensor:
    """(time, inputs) -> (members, time, outputs), from overlapping stretches run side by side.

    A network that learned from windows remembers little more than one, so this is nearly the
    output of one long pass, in a few hundred steps of the GRU however long the recording.
    """
    length = 4 * margin
    count = -(-len(x) // length)
    padded = nn.functional.pad(x, (0, 0, margin, count * length - len(x) + margin))
    stretches = padded.unfold(0, length + 2 * margin, length).mT
    outputs = torch.cat([network(weights, some)[0] for some in stretches.split(16)], 2)
    return outputs[:, margin:-margin].transpose(1, 2).flatten(1, 2)[:, : len(x)]
