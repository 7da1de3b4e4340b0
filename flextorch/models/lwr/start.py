"""The convex start of `lwr`, which is the paper's own fit: each head alone, and then α."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.errors import warn
from flextorch.frames import WHOLE_SPAN, Folds, Frames
from flextorch.models.lwr.network import REGRESSION, LogisticWeighted, gated
from flextorch.models.lwr.options import LWROptions
from flextorch.numerics.losses import FEATURES, Design
from flextorch.numerics.movement import rest_level
from flextorch.numerics.statistics import correlation, deviation, varies
from flextorch.training.linear_heads import classify, regress
from flextorch.training.penalty import as_option, for_each_target
from flextorch.training.transfer import REASON, Transfer

# The exponents that are tried: half octaves from 1/16, next to no gate, to 4, a hard one.
ALPHAS = [2 ** (step / 2) for step in range(-8, 5)]
# The descent's defaults on scarce data. With more, the weights may go further, and faster.
LEARNING_RATE, FASTEST, ANCHOR = 1e-3, 1e-2, 1.0
# By default a batch has this many frames, or more where an epoch would take more steps than this:
# a step costs about the same up to some thousand frames.
SMALLEST_BATCH, MOST_STEPS = 256, 64


@dataclass(frozen=True, eq=False)
class Start:
    """The heads of every fold and of the whole span, on the columns that any of them uses.

    Attributes:
        mean, spread: Of every column of the frames. The network reads them standardised.
        rest, scale: Of the targets, likewise.
        weights: (2 heads, folds + 1, targets, `columns` + 1), with the bias last.
        support: Like those without the bias, true for each weight that may move.
        offset: (targets,), where the network's own rest level starts.
        penalty: What the perturbation adds to a head's squared error, as a quadratic form in its
            weights; None without one.
        strengths: (2 heads, targets), of their penalties.
    """

    columns: Tensor
    mean: Tensor
    spread: Tensor
    rest: Tensor
    scale: Tensor
    weights: Tensor
    support: Tensor
    alpha: Tensor
    offset: Tensor
    penalty: Tensor | None
    thresholds: Tensor
    strengths: Tensor

    def inputs(self, frames: Frames) -> Tensor:
        """(frames, `columns`), standardised."""
        columns, mean, spread = (
            t.to(frames.x.device) for t in (self.columns, self.mean, self.spread)
        )
        return frames.columns.index_select(1, columns).sub_(mean[columns]).div_(spread[columns])

    def on_all_columns(self, weights: Tensor) -> Tensor:
        """(..., `columns`) -> (..., every column of the frames)."""
        zeros = weights.new_zeros(*weights.shape[:-1], len(self.mean))
        return zeros.index_copy(-1, self.columns, weights)


def convex_start(
    options: LWROptions, frames: Frames, choices: Choices, scope: str, transfer: Transfer | None
) -> Start:
    options, frames = options.resolved(frames, choices)
    design, folds, known = (
        options.design(frames, transfer),
        frames.folds(options.folds),
        frames.y[frames.labelled],
    )
    rest, scale = rest_level(known) if options.rest == "mode" else known.mean(0), deviation(known)
    y = ((frames.y - rest) / scale).nan_to_num(0.0)
    thresholds = options.motion.thresholds(frames, choices.within("motion"))
    moving = options.motion.labels(frames, thresholds)
    _warn_of_idle_gates(moving[frames.labelled], known, frames.target_names)

    regression = regress(options.regression, design, y, folds, choices.within("regression"), scope)
    gate = classify(options.gate, design, moving, folds, choices.within("gate"), scope)
    weights = torch.stack([regression.weights, gate.weights])
    earlier = transfer.find(LogisticWeighted, "the linear LWR's two heads") if transfer else None

    def choose_alpha() -> Choice:
        best = _best_alpha(design.scores(weights), y, folds, options.exclusive)
        if transfer is None or earlier is None:
            return Choice(
                as_option(best), f"the best validation r among {len(ALPHAS)} half octaves"
            )
        best = earlier.alpha[transfer.targets].where(transfer.has_target, best.cpu())
        return Choice(as_option(best), REASON)

    alpha = for_each_target("alpha", choices.resolve("alpha", options.alpha, choose_alpha), y[0])
    _choose_descent(options, frames, choices)
    support, offset = weights[..., FEATURES] != 0, torch.zeros_like(rest)
    if transfer is not None and earlier is not None:
        taken, offset = _taken_over(earlier, transfer, design, weights, rest, scale)

        def error(own: Tensor) -> Tensor:
            flexion, logits = map(folds.pool, design.scores(own))
            return (
                (offset + gated(flexion, logits, alpha, options.exclusive) - y).square().nanmean()
            )

        weights = transfer.mixed(taken, weights, error)
        support |= weights[..., FEATURES] != 0
    used = support.flatten(0, -2).any(0)
    used[0] |= ~used.any()  # A layer needs an input, even if no target ever moves.
    columns = used.nonzero()[:, 0]
    with_bias = torch.cat([columns, columns.new_tensor([len(used)])])
    return Start(
        columns,
        design.mean,
        design.scale,
        rest,
        scale,
        weights[..., with_bias],
        support[..., columns],
        alpha,
        offset,
        None if design.penalty is None else design.penalty.dense(with_bias),
        thresholds,
        torch.stack([regression.strengths, gate.strengths]),
    )


def _best_alpha(scores: Tensor, y: Tensor, folds: Folds, exclusive: bool) -> Tensor:
    labelled, alphas = folds.train[WHOLE_SPAN], y.new_tensor(ALPHAS)
    flexion, logits = (folds.pool(head)[labelled, None] for head in scores)
    r = correlation(gated(flexion, logits, alphas[:, None], exclusive), y[labelled, None])
    return alphas[r.nan_to_num(-math.inf).argmax(0)]


def _choose_descent(options: LWROptions, frames: Frames, choices: Choices) -> None:
    seconds, count = frames.seconds_per_feature, int(frames.labelled.sum())
    reason = f"it follows the data for each feature, here {seconds:.2g} s"
    rate = min(FASTEST, LEARNING_RATE * math.sqrt(seconds))
    choices.resolve("learning_rate", options.learning_rate, Choice(rate, reason))
    choices.resolve("anchor", options.anchor, Choice(ANCHOR / seconds**2, reason))
    reason = f"at least {SMALLEST_BATCH} frames, and about {MOST_STEPS} steps an epoch at most"
    size = max(SMALLEST_BATCH, count // MOST_STEPS)
    choices.resolve("batch_size", options.batch_size, Choice(size, reason))


def _taken_over(
    earlier: LogisticWeighted,
    transfer: Transfer,
    design: Design,
    weights: Tensor,
    rest: Tensor,
    scale: Tensor,
) -> tuple[Tensor, Tensor]:
    """The weights and the offset, with the earlier ones for each target that has any."""
    heads = earlier.regression, earlier.gate
    taken = torch.stack([transfer.linear(head.weight, head.bias, design) for head in heads])
    taken[REGRESSION] *= (transfer.gain / scale.cpu())[:, None]
    earlier_rest = transfer.gain * earlier.rest[transfer.targets] + transfer.shift
    offset = (earlier_rest.to(rest) - rest) / scale
    has_target = transfer.has_target.to(weights.device)
    transfer.took("the linear LWR's two heads")
    return taken[:, None].to(weights).where(has_target[:, None], weights), offset * has_target


def _warn_of_idle_gates(moving: Tensor, y: Tensor, names: list[str]) -> None:
    idle = (varies(y) & ~varies(moving.float())).tolist()
    if any(idle):
        listed = ", ".join(name for name, flag in zip(names, idle, strict=True) if flag)
        warn(
            f"The motion labels of {listed} never change on the training span, so the gate has "
            "nothing to learn. Check model.motion.threshold and model.motion.merge."
        )
