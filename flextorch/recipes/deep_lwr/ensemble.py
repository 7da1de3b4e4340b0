"""Training the networks of `deep_lwr`: every fold's members at once, on shared batches."""

import math
from collections.abc import Sequence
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
# The gate's cross-entropy beside the squared error: enough to make it a detector of movement.
GATE_LOSS = 0.3
# Epochs between two pictures of the traces, each of which takes as long as a dozen steps.
FIGURE_EVERY = 4
# Unless it picks the best epoch, the validation curve comes from about this many frames.
CURVE_FRAMES = 20_000
# Epochs over which a plateau is judged: about as long as the weights are averaged over.
PLATEAU_EPOCHS = 3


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
    screening: Annotated[float, Field(ge=0, lt=1)] = 0.0
    plateau: PositiveFloat | None = None


class Ensemble(Descent):
    """Member i belongs to fold i modulo the number of folds, and never learns from its frames.

    `frames` holds features without history, and flexion in deviations from rest. A batch has
    `heads` sets of targets. The first is the one that is decoded, and the others only teach.
    With an `offset`, every second member also meets offsets of that deviation.

    Attributes:
        channels, x: The channels that passed the screening in any fold, and their features.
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
        emphasis = relevance(x.permute(1, 2, 0), y, folds.train[FOLDS]) ** self.size.focus
        emphasis = emphasis / emphasis.square().mean((1, 2), keepdim=True).sqrt()
        emphasis = emphasis * _screened(emphasis, recipe.screening)[..., None]
        self.channels = nn.Buffer(emphasis.any(2).any(0).nonzero()[:, 0], persistent=False)
        emphasis = emphasis[:, self.channels].flatten(1)
        self.emphasis = nn.Buffer(emphasis.repeat(self.size.members, 1)[..., None])
        self.x = x[:, self.channels] if len(self.channels) < x.shape[1] else x

        kernel = max(1, frames.count(recipe.kernel))
        shape = members, x[0].numel(), self.size.width, kernel, heads * y.shape[1]
        start = initial_weights(*shape, recipe.causal, x, seed)
        start["spatial"] = (
            start["spatial"].unflatten(1, x.shape[1:])[:, self.channels].flatten(1, 2)
        )
        if recipe.plateau:
            self.recent = nn.Buffer(x.new_full((1 + PLATEAU_EPOCHS,), -math.inf))
        self.weights = nn.ParameterDict(start)
        self.average = nn.ParameterDict({n: w.clone() for n, w in start.items()}).requires_grad_(
            False
        )

    def close_epoch(self) -> None:
        """Also stop once the held-out r has levelled off, unless the learning rate has yet to fall.

        The last weights are kept. Unlike the best ones, they do not follow the curve's noise.
        """
        super().close_epoch()
        if self.recipe.plateau and self.size.schedule == "constant":
            self.recent.copy_(self.recent.roll(-1))[-1] = self.latest["mean_validation_r"]
            if self.recent[1:].max() < self.recent[0] + self.recipe.plateau:
                self.trainer.should_stop = True

    def effective(self, weights: nn.ParameterDict) -> dict[str, Tensor]:
        return dict(weights.items()) | {"spatial": weights["spatial"] * self.emphasis}

    def decoding(self) -> dict[str, Tensor]:
        """The averaged networks, without the heads that only teach."""
        weights = self.effective(self.average)
        for name in ("heads", "heads_bias"):
            weights[name] = weights[name].unflatten(-1, (2, self.heads, -1))[..., 0, :].flatten(-2)
        return weights

    def on_all_channels(self, spatial: Tensor) -> Tensor:
        """(members, inputs, width), with zeros for the channels that were screened out."""
        by_channel = spatial.unflatten(1, self.x.shape[1:])
        zeros = spatial.new_zeros(len(spatial), *self.frames.x.shape[1:], spatial.shape[-1])
        return zeros.index_copy(1, self.channels, by_channel).flatten(1, 2)

    def loss(self, batch: list[Tensor]) -> Tensor:
        x, y, moving, trains = batch
        weights = self.effective(self.weights)
        dropout, shift = self._perturbations(x, weights["spatial"])
        outputs, logits, _ = network(weights, x.flatten(2).transpose(0, 1), None, dropout, shift)
        y, moving = (series.transpose(0, 1).contiguous() for series in (y, moving))
        moving = moving.to(logits).expand_as(logits)
        gate = nn.functional.binary_cross_entropy_with_logits(logits, moving, reduction="none")
        # The decoded head counts as much as all those that teach.
        shares = y.new_full((self.heads, y.shape[-1] // self.heads), 1 / max(1, self.heads - 1))
        shares[0] = 1
        errors = (outputs - y).square().add(gate, alpha=GATE_LOSS)
        errors = (errors * (shares.flatten() / shares.shape[1])).sum(-1)
        counted = trains.permute(2, 1, 0).repeat(self.size.members, 1, 1)
        fit = (errors * counted)[:, self.warm_up :].mean() / self.trained_share
        by_electrode = self.weights["spatial"].unflatten(1, (x.shape[2], -1)).flatten(2)
        return fit + self.sparsity * by_electrode.norm(dim=-1).sum(1).mean()

    def _perturbations(self, x: Tensor, spatial: Tensor) -> tuple[Tensor, Tensor]:
        """`network`'s dropout, and its shift: an offset on each feature of each window, filtered.

        Draws are made for the whole batch, so that they do not depend on how many share it.
        """
        recipe, device, size = self.recipe, x.device, self.recipe.batch_size
        generator = seeded(device, self.seed, 1, self.global_step)
        own = slice(self.global_rank, None, self._trainer.world_size if self._trainer else 1)

        def draw(*shape: int) -> Tensor:
            return torch.rand(size, *shape, generator=generator, device=device)[own][: len(x)]

        def offsets(deviation: float, filters: Tensor) -> Tensor:
            uniform = math.sqrt(12) * (draw(x[0, 0].numel()) - 0.5)
            return (deviation * uniform).to(filters) @ filters.transpose(0, 1).flatten(1)

        shift = offsets(self.size.drift, spatial)
        kept = draw(len(spatial) * self.size.width) >= recipe.dropout
        if self.offset:
            second = torch.arange(len(spatial), device=device)[:, None, None] % 2
            shift = shift + offsets(self.offset, spatial * second)
        return kept / (1 - recipe.dropout), shift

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
    def held_out(self, every: int = 1) -> Tensor:
        """Each frame's mean output from the members of the fold that held it out, or NaN.

        A network that learned from windows remembers little more than one. So overlapping
        stretches, run side by side, give nearly the output of one long pass, in a few hundred
        steps of the GRU however long the recording. Only one stretch in `every` is decoded.
        """
        weights, frames, margin = self.decoding(), self.frames, 2 * self.window
        rows, inside = _stretches(frames.lengths, 4 * margin, margin, frames.y.device)
        rows, inside = rows[::every], inside[::every]
        outputs = torch.full_like(frames.y, torch.nan)
        for fold, held_out in enumerate(self.folds.held_out):
            members = {name: w[fold :: len(self.folds)] for name, w in weights.items()}
            wanted = held_out[rows] & inside
            wanted[:, :margin] = wanted[:, -margin:] = False
            for some in wanted.any(1).nonzero()[:, 0].split(32):
                if len(some):
                    x = self.x[rows[some].T].flatten(2) * inside[some].T[..., None]
                    y = network(members, x.to(self.emphasis))[0].mean(0).transpose(0, 1)
                    outputs[rows[some][wanted[some]]] = y[wanted[some]].to(outputs)
        return outputs

    def validate(self) -> float:
        frames = self.frames
        held_out = self.held_out(1 if self.patience else max(1, len(frames.y) // CURVE_FRAMES))
        decoded = held_out.isfinite().all(1)
        known, y = held_out[decoded], frames.y[decoded]
        r = correlation(known, y)
        self.record({"validation_loss": (known - y).square().mean()})
        self.record_each("validation_r", frames.target_names, r)
        if self.logger and self.trainer.is_global_zero and self.current_epoch % FIGURE_EVERY == 1:
            time = torch.arange(len(known), device="cpu") / frames.rate
            series = time.numpy(), known.cpu().numpy(), y.cpu().numpy()
            self.record_traces(Predictions(*series, frames.target_names), "deviations from rest")
        return float(r.nanmean())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, decay = self.recipe.learning_rate, self.recipe.weight_decay
        return torch.optim.AdamW(self.weights.values(), rate, weight_decay=decay, foreach=True)


def _screened(emphasis: Tensor, share: float) -> Tensor:
    """(folds, channels): false for the weakest, which together hold `share` of the emphasis²."""
    power = emphasis.square().sum(2)
    with_the_weaker = (power[:, None] * (power[:, None] <= power[..., None])).sum(2)
    return with_the_weaker >= share * power.sum(1, keepdim=True)


def _stretches(
    lengths: Sequence[int], length: int, margin: int, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Each piece cut into stretches of `length` frames, with a `margin` on either side.

    Returns:
        (stretches, length + 2 × margin) each: the rows, and whether they lie within the piece.
    """
    edges = pairwise(accumulate(lengths, initial=0))
    spans = [(start, first, stop) for first, stop in edges for start in range(first, stop, length)]
    start, first, stop = torch.tensor(spans, device=device).split(1, 1)
    rows = start + torch.arange(-margin, length + margin, device=device)
    return rows.clamp(first, stop - 1), (rows >= first) & (rows < stop)
