"""`model=lwr`: fitting the two heads and the exponent, as in the paper and then end to end."""

import math
from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from flextorch.errors import warn
from flextorch.evaluation.task import Predictions
from flextorch.frames import Folds, Frames
from flextorch.models.linear import Linear
from flextorch.models.lwr import LogisticWeighted, gated, log_gate
from flextorch.numerics.losses import Design
from flextorch.numerics.movement import rest_level
from flextorch.numerics.statistics import correlation, deviation, varies
from flextorch.report.figures import gate_traces, traces, weight_maps
from flextorch.training.data import FrameData
from flextorch.training.driver import Driver
from flextorch.training.learner import Descent
from flextorch.training.motion import Motion
from flextorch.training.paths import Penalty
from flextorch.training.recipe import Figures, Fit, Recipe, by_name

ALPHAS = [2 ** (step / 2) for step in range(-8, 5)]


class TwoHeads(nn.Module):
    """Logistic-weighted regression for every fold at once, on the columns that either head uses.

    Weights that start at zero stay there, so descent keeps the features that the penalties chose.
    Each head also has a gain for each finger, which lets it undo their shrinkage in a few steps.
    """

    def __init__(self, weights: Tensor, alpha: Tensor, exclusive: bool) -> None:
        """`weights` is (2 heads, folds + 1, fingers, columns + 1), in standardised flexion."""
        super().__init__()
        support = weights != 0
        support[..., -1] = True
        self.columns = nn.Buffer(support.flatten(0, -2).any(0).nonzero()[:, 0])
        self.start = nn.Buffer(weights[..., self.columns])
        self.support = nn.Buffer(support[..., self.columns])
        self.change = nn.Parameter(torch.zeros_like(self.start))
        self.log_gain = nn.Parameter(torch.zeros_like(self.start[..., :1]))
        self.log_alpha = nn.Parameter(alpha.log().expand(weights.shape[1], 1, -1).clone())
        self.offset = nn.Parameter(torch.zeros_like(self.log_alpha))
        self.exclusive = exclusive

    def weights(self) -> Tensor:
        return (self.start + self.change * self.support) * self.log_gain.exp()

    def heads(self, x: Tensor) -> Tensor:
        """(frames, used columns) -> (2, folds + 1, frames, fingers)."""
        return (self.weights() @ x.T).mT

    def forward(self, x: Tensor) -> Tensor:
        flexion, logits = self.heads(x)
        return self.offset + gated(flexion, logits, self.log_alpha.exp(), self.exclusive)


class EndToEnd(Descent):
    """Descends the squared error of the gated output. The folds tell when to stop."""

    def __init__(
        self, network: TwoHeads, x: Tensor, y: Tensor, folds: Folds, names: list[str], recipe: "LWR"
    ) -> None:
        super().__init__(recipe.patience)
        self.network, self.folds, self.names, self.recipe = network, folds, names, recipe
        self.x, self.y = x, y

    def loss(self, batch: list[Tensor]) -> Tensor:
        x, y, trains = batch
        error = ((self.network(x) - y).square().mean(-1) * trains.T).mean()
        return error + self.recipe.anchor * self.network.change.square().sum(-1).mean()

    def validate(self) -> float:
        labelled = self.folds.train[-1]
        held_out, y = (
            self.folds.pool(self.network(self.x.to(self.dtype)))[labelled],
            self.y[labelled],
        )
        error = (held_out - y).square().mean()
        self.record({"validation_loss": error})
        self.record_each("validation_r", self.names, correlation(held_out, y))
        self.record_each("alpha", self.names, self.network.log_alpha[-1, 0].exp())
        return -float(error)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        network, rate = self.network, self.recipe.learning_rate
        # The few numbers that all features share can move much faster than the many weights.
        shared = [network.log_gain, network.log_alpha, network.offset]
        optimiser = torch.optim.Adam([network.change], lr=rate)
        optimiser.add_param_group({"params": shared, "lr": 10 * rate})
        return optimiser


@dataclass(frozen=True, kw_only=True)
class LWR(Recipe):
    method: Literal["end_to_end", "paper"]
    regression: Penalty
    gate: Penalty
    motion: Motion
    rest: Literal["mode", "mean"]
    alpha: PositiveFloat | None
    exclusive: bool
    learning_rate: PositiveFloat
    anchor: NonNegativeFloat
    batch_size: PositiveInt
    epochs: PositiveInt
    patience: PositiveInt

    def fit(self, frames: Frames, driver: Driver) -> Fit:
        design, folds = Design.of(frames.columns, frames.layout), frames.folds(self.folds)
        names, axes, known = frames.target_names, frames.axes, frames.y[frames.labelled]
        rest = rest_level(known) if self.rest == "mode" else known.mean(0)
        scale = deviation(known)
        y = ((frames.y - rest) / scale).nan_to_num(0.0)
        thresholds = self.motion.thresholds(frames)
        moving = self.motion.labels(frames, thresholds)
        _warn_of_idle_gates(moving[frames.labelled], known, names)

        regression = self.regression.regress(design, y, folds, names, driver)
        gate = self.gate.classify(design, moving, folds, names, driver)
        weights = torch.stack([regression.weights, gate.weights])
        network = TwoHeads(weights, self._alpha(design.scores(weights), y, folds), self.exclusive)
        x = design.matrix[network.columns].T.contiguous()
        chosen: dict[str, object] = {}
        if self.method == "end_to_end":
            learner = EndToEnd(network, x, y, folds, names, self)
            rows = frames.labelled.nonzero()[:, 0]
            data = FrameData([x, y, folds.train.T], rows, self.batch_size, driver.seed)
            driver.fit("end_to_end", learner, self.epochs, data)
            learner.restore_best()
            chosen["epoch"] = learner.best["epoch"]

        network.float().requires_grad_(False)
        final = torch.zeros_like(weights[:, -1])
        final[..., network.columns] = network.weights()[:, -1]
        alpha = network.log_alpha[-1, 0].exp()
        stage = LogisticWeighted(
            Linear(*design.unscale(final[0] * scale[:, None])),
            Linear(*design.unscale(final[1])),
            alpha,
            rest + scale * network.offset[-1, 0],
            self.exclusive,
        )
        probability = log_gate(folds.pool(network.heads(x)[1]), self.exclusive).exp()

        def figures(shown: Predictions) -> Figures:
            return {
                "Traces": traces(shown),
                "Gate, on held-out training folds": gate_traces(probability, moving, axes),
                "Regression weights": weight_maps(final[0, :, :-1], axes),
                "Gate weights": weight_maps(final[1, :, :-1], axes),
            }

        for name, values in (
            ("alpha", alpha),
            ("rest", stage.rest),
            ("threshold", thresholds),
            ("regression_strength", regression.strength),
            ("gate_strength", gate.strength),
        ):
            chosen[name] = by_name(names, values)
        return Fit(stage, rest + scale * folds.pool(network(x)), figures, chosen=chosen)

    def _alpha(self, scores: Tensor, y: Tensor, folds: Folds) -> Tensor:
        """Each finger's exponent: the given one, or the one with the best held-out r."""
        if self.alpha is not None:
            return torch.full_like(y[0], self.alpha)
        labelled = folds.train[-1]
        flexion, logits = (folds.pool(head)[labelled, None] for head in scores)
        alphas = y.new_tensor(ALPHAS)
        candidates = gated(flexion, logits, alphas[:, None], self.exclusive)
        r = correlation(candidates, y[labelled, None]).nan_to_num(-math.inf)
        return alphas[r.argmax(0)]


def _warn_of_idle_gates(moving: Tensor, y: Tensor, names: list[str]) -> None:
    idle = (varies(y) & ~varies(moving.float())).tolist()
    if any(idle):
        listed = ", ".join(name for name, flag in zip(names, idle, strict=True) if flag)
        warn(
            f"The motion labels of {listed} never change on the training span, so the gate has "
            "nothing to learn. Check model.motion.threshold and model.motion.merge."
        )
