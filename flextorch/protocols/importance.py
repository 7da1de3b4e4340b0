"""Measuring what a trained decoder uses, on its training span.

A weight says little, since a large one may only cancel noise. So a linear model gets its activation
patterns (Haufe et al., NeuroImage 2014, 87:96-110), and a network the loss of r without each input.
"""

import math

import numpy as np
import torch
from torch import Tensor

from flextorch.decoding.chains import in_order
from flextorch.evaluation.findings import Findings
from flextorch.evaluation.importance import PATTERN, REMOVAL, Importance
from flextorch.features.conditioning import Project
from flextorch.features.raw import samples_in
from flextorch.frames import Frames
from flextorch.models.deep_lwr.network import Blend, DeepLWR
from flextorch.models.net.network import Network
from flextorch.numerics.statistics import correlation, cross_correlation, deviation, thinned
from flextorch.stage import TILE, Chain, Stage
from flextorch.training.inputs.preprocessing import Inputs, Trained

CAPTION = "What the decoder uses"
NETWORKS = Blend, DeepLWR, Network
# A network is tried on stretches of this many seconds: one for each target, and more as long as all
# removals together decode the training span no more than this many times.
STRETCH, PASSES = 4.0, 4
# No more stretches are tried, and no more channels are removed: the most relevant ones.
MOST_STRETCHES, MOST_CHANNELS = 10, 128


def explain(trained: Trained, inputs: Inputs) -> Findings:
    decoder, frames, stages = trained.decoder, inputs.frames, in_order(trained.fit.stage)
    kept, kinds = decoder.signature.kept, decoder.extractor.kind_names
    components = next((s for s in in_order(decoder.model) if isinstance(s, Project)), None)
    last = max((i for i, stage in enumerate(stages) if isinstance(stage, NETWORKS)), default=None)
    if last is None:
        outputs = torch.from_numpy(trained.validation.prediction)
        values = activation_patterns(frames, outputs, standardised=components is None)
    else:
        ahead = sum(stage.lookahead for stage in stages[last + 1 :])
        lag = frames.count(ahead) if math.isfinite(ahead) else 0
        values = removal_losses(Chain(stages[: last + 1]), frames, lag)
    if components is not None:
        loadings = components.components.cpu() ** (1 if last is None else 2)
        values = (loadings.T @ values[:, 0]).unflatten(0, (-1, len(kinds)))
    values, of_sources = values[: len(kept)], values[len(kept) :]
    if last is not None and inputs.sources is not None:
        # What a supervised filter carries belongs to the electrodes on which its source shows.
        shows = inputs.sources.patterns.cpu().square()
        values = values + torch.einsum("es,skt->ekt", shows / shows.sum(0), of_sources)
    if samples_in(kinds) > 1:
        values, kinds = values.sum(1, keepdim=True), ["signal"]
    every = np.zeros((len(decoder.channel_names), *values.shape[1:]))
    every[kept] = values.nan_to_num(0.0).numpy()
    positions = np.full((len(every), 3), np.nan)
    if frames.axes.positions is not None:
        positions[kept] = frames.axes.positions[: len(kept)]
    measure = PATTERN if last is None else REMOVAL
    names = decoder.channel_names, kinds, decoder.output_names
    return {CAPTION: Importance(every, *names, measure, positions)}


def activation_patterns(frames: Frames, outputs: Tensor, standardised: bool = True) -> Tensor:
    """(channels, kinds, targets): cov(x, output), which for output = w·x is Σw.

    It is for an output of unit variance and, if `standardised`, such features, which makes it their
    correlation. A feature's value is the mean over its history.
    """
    rows = thinned(outputs.isfinite().all(1).nonzero()[:, 0])
    x, y = frames.columns[rows.to(frames.x.device)].cpu(), outputs[rows].float()
    x, y = x.sub_(x.mean(0)), (y - y.mean(0)) / deviation(y)
    patterns = x.T @ y / len(y)
    if standardised:
        patterns /= x.square_().mean(0).sqrt().clamp(min=1e-12)[:, None]
    return patterns.unflatten(0, frames.layout).mean(1)


@torch.no_grad()
def removal_losses(network: Stage, frames: Frames, lag: int = 0) -> Tensor:
    """(channels, kinds, targets): how far r falls when a channel is held at its mean.

    Removing every kind of every channel by itself would cost as much as training. So a channel's
    loss is shared among its kinds as the losses are when each kind is removed from all channels.
    The network's output is `lag` frames late.
    """
    channels, taps, kinds = frames.layout
    # Raw samples are one kind.
    removed = kinds if kinds > 1 and samples_in(frames.axes.kind_names) == 1 else 0
    gone = torch.zeros(
        1 + channels + removed, channels, taps, kinds, dtype=torch.bool, device="cpu"
    )
    gone[1 : 1 + channels] = torch.eye(channels, device="cpu").bool()[..., None, None]
    gone[1 + channels :] = torch.eye(removed, kinds, device="cpu").bool()[:, None, None]
    tried = _most_relevant_channels(frames)
    gone = gone[torch.cat([tried.new_ones(1), tried, tried.new_ones(removed)])]
    rows = _liveliest(frames, PASSES * len(frames.y) // len(gone))
    x, y = frames.x[rows].cpu(), frames.y[(rows - lag).clamp(min=0)].cpu()
    usual, known = thinned(frames.x).mean(0).cpu(), y.isfinite().all(1)
    batches = gone.flatten(2)[:, None].split(max(1, 8 * TILE // x.numel()))
    outputs = torch.cat([network.eval()(torch.where(own, usual, x))[0] for own in batches])
    r = correlation(outputs.transpose(0, 1)[known], y[known, None]).nan_to_num(0.0)
    of_channels, losses = r.new_zeros(channels, r.shape[1]), r[0] - r[1:]
    of_channels[tried], of_kinds = losses.split([len(losses) - removed, removed])
    shares = (of_kinds.clamp(min=0) if removed else r.new_zeros(kinds, r.shape[1])) + 1e-12
    return of_channels[:, None] * shares / shares.sum(0)


def _most_relevant_channels(frames: Frames) -> Tensor:
    """A mask of the `MOST_CHANNELS`, by how they vary with the targets."""
    rows = thinned(frames.labelled.nonzero()[:, 0])
    x = frames.x[rows, :, : frames.layout[2]]
    likeness = cross_correlation(x, frames.y[rows]).abs().amax((1, 2))
    return (likeness.argsort(descending=True).argsort() < MOST_CHANNELS).cpu()


def _liveliest(frames: Frames, count: int) -> Tensor:
    """About `count` rows: the targets take turns in choosing the stretch where they vary most."""
    length = max(2, min(frames.count(STRETCH), len(frames.y)))
    rows = torch.arange(len(frames.y) // length * length, device=frames.y.device).view(-1, length)
    turns = frames.y[rows].std(1).nan_to_num(-1.0).argsort(0, descending=True).flatten().tolist()
    chosen = list(dict.fromkeys(turns))[: max(frames.y.shape[1], count // length)]
    return rows[sorted(chosen[:MOST_STRETCHES])].flatten()
