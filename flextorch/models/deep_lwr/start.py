"""What `deep_lwr` fits before its descent: scales, each feature's emphasis, and the linear LWR."""

import math
from dataclasses import dataclass, replace
from itertools import cycle, islice

import torch
from torch import Tensor

from flextorch.configuration.choices import Choice, Choices
from flextorch.frames import FOLDS, Frames
from flextorch.models.deep_lwr.network import DeepLWR, initial_weights
from flextorch.models.deep_lwr.options import DeepOptions
from flextorch.models.deep_lwr.sizing import AMPLE, USUAL_SECONDS
from flextorch.numerics.movement import rest_level
from flextorch.numerics.relevance import relevance
from flextorch.numerics.statistics import deviation, varies
from flextorch.training.engine.runner import Runner
from flextorch.training.fit import Fit
from flextorch.training.transfer import REASON, Transfer, picked, scale_floor

# The first frames of a window have too little past to be judged, up to this many seconds.
WARM_UP = 0.5
# A network that is trained against large offsets learns to ignore the features' levels, which
# costs it once a calibration has made them right. So from this strength of perturbation there are
# two sets of networks: one for a new day as it is, and one for after its calibration.
TWO_SETS_FROM = 0.5


@dataclass(frozen=True, eq=False)
class Start:
    """Member i of the ensemble belongs to fold i modulo the number of folds.

    Attributes:
        mean, spread: (channels, kinds), which standardise the features without their history.
        rest, scale: Of the targets, likewise.
        varies: For each target, whether it ever moved.
        channels: Those that passed the screening in any fold. The networks read no others.
        emphasis: (members, inputs, 1), a fixed factor on each input's weights.
        delays: In frames, of each set of heads. The first is decoded, and the others only teach.
        window, warm_up: The frames of a training window, and those at its start that do not count.
        counted_a_frame: How many folds learn from a frame, on average.
        sparsity: The strength of the group lasso.
        offset: The standard deviation of the further offsets that every second member meets.
        linear: The model that the networks are blended with, if any.
    """

    mean: Tensor
    spread: Tensor
    rest: Tensor
    scale: Tensor
    varies: Tensor
    thresholds: Tensor
    channels: Tensor
    emphasis: Tensor
    weights: dict[str, Tensor]
    delays: list[int]
    window: int
    warm_up: int
    counted_a_frame: float
    sparsity: float
    offset: float
    linear: Fit | None

    def inputs(self, frames: Frames) -> Tensor:
        """(frames, `channels`, kinds), standardised."""
        keep, mean, spread = (
            t.to(frames.x.device) for t in (self.channels, self.mean, self.spread)
        )
        return (
            frames.x[..., : mean.shape[1]].index_select(1, keep).sub_(mean[keep]).div_(spread[keep])
        )


def ensemble_start(
    options: DeepOptions,
    frames: Frames,
    choices: Choices,
    runner: Runner,
    transfer: Transfer | None,
) -> Start:
    options, frames = options.resolved(frames, choices)
    linear = _linear_part(options, frames, choices, runner, transfer)
    earlier = transfer.find(DeepLWR, "the networks") if transfer else None
    if earlier is not None:
        width = Choice(earlier.weights["spatial"].shape[-1], REASON)
        options = replace(options, width=choices.resolve("width", options.width, width))
    size, folds, known = (
        options.size(frames, choices),
        frames.folds(options.folds),
        frames.y[frames.labelled],
    )
    rest, scale = rest_level(known), deviation(known)
    if transfer is not None and earlier is not None:
        rest, scale = _units_of(earlier, transfer, rest, scale)
    present = frames.x[..., : frames.layout[2]]
    # Counts share a unit already, in which a nearly silent channel must stay small.
    mean = present.mean(0)
    spread = torch.ones_like(mean) if frames.axes.counts else deviation(present)
    spread = spread.maximum(scale_floor(transfer, frames.axes.counts) * spread.median())
    x, y = (present - mean).div_(spread), ((frames.y - rest) / scale).nan_to_num(0.0)

    # Features enter scaled by their fold's relevance, so weak ones start weak and cost more.
    emphasis = relevance(x.permute(1, 2, 0), y, folds.train[FOLDS]) ** size.focus
    emphasis = emphasis / emphasis.square().mean((1, 2), keepdim=True).sqrt()
    emphasis = emphasis * _screened(emphasis, options.screening)[..., None]
    emphasis = emphasis.flatten(1).repeat(size.members, 1)[..., None].cpu()
    later = {frames.count(horizon) - frames.count(options.lag) for horizon in options.horizons}
    delays = [0, *sorted(delay for delay in later if delay > 0 and options.causal)]
    kernel, outputs = max(1, frames.count(options.kernel)), len(delays) * y.shape[1]
    shape = len(emphasis), mean.numel(), size.width, kernel, outputs
    weights = initial_weights(*shape, options.causal, emphasis, runner.seed)
    if transfer is not None and earlier is not None:
        emphasis = _take_over(earlier, transfer, weights, emphasis, spread.cpu(), len(delays))
    channels = emphasis.unflatten(1, mean.shape).any(0).flatten(1).any(1).nonzero()[:, 0]
    emphasis, weights["spatial"] = (
        t.unflatten(1, mean.shape)[:, channels].flatten(1, 2)
        for t in (emphasis, weights["spatial"])
    )

    window, strength = (
        min(frames.count(options.window) or 1, max(frames.lengths)),
        options.change.strength or 0.0,
    )
    return Start(
        mean,
        spread,
        rest,
        scale,
        varies(known),
        options.linear.motion.thresholds(frames, choices.within("linear.motion")),
        channels,
        emphasis,
        weights,
        delays,
        window,
        min(frames.count(WARM_UP), window // 4),
        float(folds.train[FOLDS].sum() / len(y)),
        # Like a lasso's, the penalty falls as the root of the duration grows.
        size.sparsity * math.sqrt(USUAL_SECONDS * frames.rate / len(known)),
        options.uncalibrated_offset * math.sqrt(strength) * (strength >= TWO_SETS_FROM),
        linear,
    )


def _linear_part(
    options: DeepOptions,
    frames: Frames,
    choices: Choices,
    runner: Runner,
    transfer: Transfer | None,
) -> Fit | None:
    blend, linear = options.blend, options.linear
    if blend is None and options.members is None and frames.seconds_per_feature >= AMPLE:
        reason = f"with {AMPLE:g} s of data a feature or more, the networks need no linear model"
        blend = choices.record("blend", Choice(1.0, reason))
    if blend == 1:
        return None
    same = Choice(options.change.strength, "that of the networks")
    strength = choices.resolve("linear.change.strength", linear.change.strength, same)
    linear = replace(linear, change=replace(linear.change, strength=strength))
    fit = linear.fit(frames, runner.within("linear").alone(), transfer)
    choices.within("linear").include(fit.choices)
    return replace(fit, findings={})


def _units_of(
    earlier: DeepLWR, transfer: Transfer, rest: Tensor, scale: Tensor
) -> tuple[Tensor, Tensor]:
    """The targets' rest level and scale, such that the earlier heads mean what they did."""
    old_rest, old_scale = (
        transfer.gain * t[transfer.targets] for t in (earlier.rest, earlier.scale)
    )
    taken = (transfer.has_target & (old_scale > 0)).to(rest.device)
    return (old_rest + transfer.shift).to(rest).where(taken, rest), old_scale.to(rest).where(
        taken, scale
    )


def _take_over(
    earlier: DeepLWR,
    transfer: Transfer,
    weights: dict[str, Tensor],
    emphasis: Tensor,
    spread: Tensor,
    heads: int,
) -> Tensor:
    """Put the earlier networks in `weights`, taking them in turn. Returns the new emphasis."""
    sets = [own.weights for own in (earlier.calibrated, earlier) if own is not None]
    # The two sets were the even and the odd members, so the first may have one more.
    members = [(own, i) for i in range(len(sets[0]["spatial"])) for own in sets]
    members = [(own, i) for own, i in members if i < len(own["spatial"])]
    taken = list(islice(cycle(members), len(emphasis)))
    old = {name: torch.stack([own[name][i] for own, i in taken]) for name in weights}
    shared = [name for name in weights if name not in ("spatial", "heads", "heads_bias")]
    if any(old[name].shape != weights[name].shape for name in shared):
        transfer.leave("the networks, whose width, kernel or causality is another")
        return emphasis
    weights |= {name: old[name] for name in shared}
    for name in ("heads", "heads_bias"):
        earlier_heads = old[name].unflatten(-1, (2, 1, -1))[..., transfer.targets]
        fresh = weights[name].unflatten(-1, (2, heads, -1))
        weights[name] = earlier_heads.where(transfer.has_target, fresh).flatten(-3)
    spatial = picked(old["spatial"] / earlier.spread.flatten()[:, None], transfer.inputs, 1)
    spatial = spatial * spread.flatten()[:, None]
    # What mattered then must not be screened out now, nor cost more than it did.
    sizes = spatial.norm(dim=-1, keepdim=True)
    emphasis = emphasis.maximum(
        sizes / sizes.square().mean(1, keepdim=True).sqrt().clamp(min=1e-12)
    )
    weights["spatial"] = (spatial / emphasis).nan_to_num(0.0)
    transfer.took("the networks")
    return emphasis


def _screened(emphasis: Tensor, share: float) -> Tensor:
    """(folds, channels): false for the weakest, which together hold `share` of the emphasis²."""
    power = emphasis.square().sum(2)
    with_the_weaker = (power[:, None] * (power[:, None] <= power[..., None])).sum(2)
    return with_the_weaker >= share * power.sum(1, keepdim=True)
