"""`model=lwr`: fitting the two heads and the exponent, as in the paper and then end to end."""

import math
from dataclasses import dataclass
from typing import Literal

import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from flextorch.errors import warn
from flextorch.evaluation.findings import (
    GateTraces,
    Traces,
    WeightMaps,
)
from flextorch.frames import WHOLE_SPAN, Folds, Frames
from flextorch.models.linear import Linear
from flextorch.models.lwr import LogisticWeighted, gated, log_gate
from flextorch.numerics.losses import FEATURES, Design
from flextorch.numerics.movement import rest_level
from flextorch.numerics.statistics import correlation, deviation, varies
from flextorch.recipes.lwr.end_to_end import GATE, REGRESSION, EndToEnd, TwoHeads
from flextorch.recipes.recipe import Fit, by_name
from flextorch.recipes.shared.motion import Motion
from flextorch.recipes.shared.penalty import Penalty
from flextorch.recipes.shared.regression import FramewiseRecipe
from flextorch.training.data import FrameData
from flextorch.training.driver import Driver

# The exponents that are tried: half octaves from 1/16, next to no gate, to 4, a hard one.
ALPHAS = [2 ** (step / 2) for step in range(-8, 5)]
# The descent's defaults on scarce data. With more, the weights may go further, and faster.
LEARNING_RATE, FASTEST, ANCHOR = 1e-3, 1e-2, 1.0
# By default a batch has this many frames, or more where an epoch would take more steps than this:
# a step costs about the same up to some thousand frames.
SMALLEST_BATCH, MOST_STEPS = 256, 64


@dataclass(frozen=True, kw_only=True)
class LWR(FramewiseRecipe):
    """prediction = rest + (w·x + b) × σ(v·x + c)^α, for each finger (eq. 4).

    The regression head (w, b) is fitted to the flexion, the gate (v, c) to labels of movement, and
    α on the folds. With `method=end_to_end`, all three then descend the error of their product.

    Chen, Liu and Litt, "Logistic-weighted regression improves decoding of finger flexion from
    electrocorticographic signals", IEEE EMBC 2014, 2629-2632.
    """

    method: Literal["end_to_end", "paper"]
    regression: Penalty
    gate: Penalty
    motion: Motion
    rest: Literal["mode", "mean"]
    alpha: PositiveFloat | None
    exclusive: bool
    learning_rate: PositiveFloat | None
    anchor: NonNegativeFloat | None
    batch_size: PositiveInt | None
    epochs: PositiveInt
    patience: PositiveInt

    @property
    def penalty_is_given(self) -> bool:
        return self.regression.is_given

    def learn(self, frames: Frames, driver: Driver) -> Fit:
        design, folds = self.design(frames), frames.folds(self.folds)
        names, known = frames.target_names, frames.y[frames.labelled]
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
        x = design.rows(network.columns)
        chosen: dict[str, object] = {}
        if self.method == "end_to_end":
            seconds_per_feature = frames.seconds_per_feature
            rate = self.learning_rate or min(
                FASTEST, LEARNING_RATE * math.sqrt(seconds_per_feature)
            )
            anchor = ANCHOR / seconds_per_feature**2 if self.anchor is None else self.anchor
            learner = EndToEnd(
                network, x, y, folds, names, rate, anchor, self.patience, design.penalty
            )
            rows = frames.labelled.nonzero()[:, 0]
            batch_size = self.batch_size or max(SMALLEST_BATCH, len(rows) // MOST_STEPS)
            data = FrameData([x, y, folds.train.T], rows, batch_size, driver.seed)
            driver.fit("end_to_end", learner, self.epochs, data)
            learner.restore_best()
            chosen = {"epoch": learner.best["epoch"], "learning_rate": rate, "anchor": anchor}

        network.float().requires_grad_(False)
        final = network.final_weights(len(design.matrix))
        stage = _in_original_units(network, final, design, rest, scale)

        held_out, logits = network.held_out(x, folds)
        probability = log_gate(logits, self.exclusive).exp()
        findings = {
            "Traces": Traces(),
            "Gate, on held-out training folds": GateTraces(probability, moving, frames.axes),
            "Regression weights": WeightMaps(final[REGRESSION, :, FEATURES], frames.axes),
            "Gate weights": WeightMaps(final[GATE, :, FEATURES], frames.axes),
        }
        for name, values in (
            ("alpha", stage.alpha),
            ("rest", stage.rest),
            ("threshold", thresholds),
            ("regression_strength", regression.strength),
            ("gate_strength", gate.strength),
        ):
            chosen[name] = by_name(names, values)
        return Fit(stage, rest + scale * held_out, findings, chosen=chosen)

    def _alpha(self, scores: Tensor, y: Tensor, folds: Folds) -> Tensor:
        """Each finger's exponent: the given one, or the one with the best held-out r."""
        if self.alpha is not None:
            return torch.full_like(y[0], self.alpha)
        labelled = folds.train[WHOLE_SPAN]
        flexion, logits = (folds.pool(head)[labelled, None] for head in scores)
        alphas = y.new_tensor(ALPHAS)
        candidates = gated(flexion, logits, alphas[:, None], self.exclusive)
        r = correlation(candidates, y[labelled, None]).nan_to_num(-math.inf)
        return alphas[r.argmax(0)]


def _in_original_units(
    network: TwoHeads, weights: Tensor, design: Design, rest: Tensor, scale: Tensor
) -> LogisticWeighted:
    """The whole span's model, from the features as they come to the targets' own units."""
    return LogisticWeighted(
        Linear(*design.unscale(weights[REGRESSION] * scale[:, None])),
        Linear(*design.unscale(weights[GATE])),
        network.log_alpha[WHOLE_SPAN, 0].exp(),
        rest + scale * network.offset[WHOLE_SPAN, 0],
        network.exclusive,
    )


def _warn_of_idle_gates(moving: Tensor, y: Tensor, names: list[str]) -> None:
    idle = (varies(y) & ~varies(moving.float())).tolist()
    if any(idle):
        listed = ", ".join(name for name, flag in zip(names, idle, strict=True) if flag)
        warn(
            f"The motion labels of {listed} never change on the training span, so the gate has "
            "nothing to learn. Check model.motion.threshold and model.motion.merge."
        )
