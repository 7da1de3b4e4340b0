"""The convex start of `multitask`: the optimum of eq. 4, at the strengths that the folds choose."""

from dataclasses import dataclass, replace

from torch import Tensor

from flextorch.configuration.choices import Choices
from flextorch.evaluation.labels import LabelRule
from flextorch.frames import Frames
from flextorch.models.detector.classifier import Labelling
from flextorch.models.detector.objectives import OWN, SHARED, SharedWeights
from flextorch.models.linear.network import Linear
from flextorch.models.multitask.options import MultitaskOptions
from flextorch.numerics.losses import FEATURES, INTERCEPT, Design
from flextorch.training.penalty import solve_path
from flextorch.training.transfer import Transfer


@dataclass(frozen=True, eq=False)
class Start:
    """The detectors of every fold and of the whole span, on the columns that any of them uses.

    Attributes:
        mean, spread: Of every column of the frames. The network reads them standardised.
        weights: (folds + 1, 1 + fingers, `columns`): the shared ones, and each finger's own.
        support: Like those, true for each weight that may move.
        strengths: (1 + fingers,), of their penalties.
        factors: (folds + 1, 1, `columns`), each column's factor on those.
        active: (folds + 1, fingers), true where a finger both moves and rests.
        moving: (fingers,), the share of the frames in which each moves.
    """

    labelling: Labelling
    columns: Tensor
    mean: Tensor
    spread: Tensor
    weights: Tensor
    bias: Tensor
    support: Tensor
    strengths: Tensor
    factors: Tensor
    active: Tensor
    moving: Tensor

    def inputs(self, frames: Frames) -> Tensor:
        """(frames, `columns`), delayed and standardised."""
        columns, mean, spread = (
            t.to(frames.x.device) for t in (self.columns, self.mean, self.spread)
        )
        used = replace(frames, x=frames.columns.index_select(1, columns))
        return (self.labelling.delayed(used) - mean[columns]) / spread[columns]


def convex_start(
    options: MultitaskOptions,
    frames: Frames,
    choices: Choices,
    scope: str,
    transfer: Transfer | None,
) -> Start:
    labelling = options.labelling(frames, choices, scope)
    problem = options.problem(frames, labelling)
    objective = SharedWeights(problem, options, options.loss, options.shared_strength)
    solved = solve_path(objective, f"{scope}multitask")
    if options.strength is None:
        solved.record(choices, "strength", OWN)
    if options.shared_strength is None:
        solved.record(choices, "shared_strength", slice(1))
    weights, bias = (
        solved.weights[..., FEATURES].clone(),
        objective.combined(solved.weights)[..., INTERCEPT],
    )
    weights[:, SHARED] *= objective.sharing.scale
    support = weights != 0
    if transfer is not None:
        _take_over(transfer, problem.design, weights, bias)
        support |= weights != 0
    used = support.flatten(0, -2).any(0)
    columns = used.nonzero()[:, 0]
    return Start(
        labelling,
        columns,
        problem.design.mean,
        problem.design.scale,
        weights[..., columns],
        bias,
        support[..., columns],
        solved.strengths,
        objective.factors[..., columns],
        objective.active,
        problem.labels.nanmean(0).nan_to_num(0.5),
    )


def _take_over(transfer: Transfer, design: Design, weights: Tensor, bias: Tensor) -> None:
    """Make each finger's own weights such that, with the shared ones, they are the earlier ones."""
    if transfer.find(LabelRule, "the detectors") is None:
        return
    if (earlier := transfer.find(Linear, "the detectors")) is not None:
        old = transfer.linear(earlier.weight, earlier.bias, design).to(weights)
        taken = transfer.has_target.to(weights.device)
        own = old[:, FEATURES] - weights[:, SHARED, None]
        weights[:, OWN] = own.where(taken[:, None], weights[:, OWN])
        bias.copy_(old[:, INTERCEPT].where(taken, bias))
        transfer.took("the detectors")
