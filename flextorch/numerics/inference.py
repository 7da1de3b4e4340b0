"""Filters and smoothers for a Markov chain over cells.

A belief is (fingers, sequences, cells), a series of them has time first, and `transition` is
(fingers, cells before, cells). Time is the only axis that is looped over.
"""

from typing import NamedTuple

import torch
from torch import Tensor

# Every cell keeps this much probability, so that a filter can recover from any input.
FLOOR = 1e-12
# Particles are resampled when their effective number falls below this share.
RESAMPLE_BELOW = 0.5
# A probability of 1 as an int64.
FIXED_POINT = 2.0**60


def grid_filter(log_likelihood: Tensor, transition: Tensor, belief: Tensor) -> Tensor:
    """The exact belief after each frame, from the one before the first."""
    beliefs, floor = [], belief.new_full((), FLOOR)
    for likelihood in log_likelihood.exp().unbind():
        joint = likelihood * torch.baddbmm(floor, belief, transition)
        beliefs.append(belief := joint / joint.sum(-1, keepdim=True))
    return torch.stack(beliefs)


def smooth_all(beliefs: Tensor, transition: Tensor) -> Tensor:
    """Each frame's belief given every frame, from the filtered ones."""
    predicted, smoothed = _predicted(beliefs, transition), beliefs.clone()
    for t in range(len(beliefs) - 2, -1, -1):
        smoothed[t] *= (smoothed[t + 1] / predicted[t]) @ transition.mT
    return smoothed / smoothed.sum(-1, keepdim=True)


def smooth_lagged(beliefs: Tensor, transition: Tensor, lag: int) -> Tensor:
    """Each frame's belief given `lag` more frames, for all but the last `lag`."""
    predicted, smoothed = _predicted(beliefs, transition), beliefs[lag:]
    for start in range(lag - 1, -1, -1):
        rows = slice(start, start + len(smoothed))
        ratio = smoothed / predicted[rows]
        smoothed = beliefs[rows] * torch.einsum("tfsb,fab->tfsa", ratio, transition)
    return smoothed / smoothed.sum(-1, keepdim=True)


def _predicted(beliefs: Tensor, transition: Tensor) -> Tensor:
    return torch.einsum("tfsa,fab->tfsb", beliefs, transition) + FLOOR


class Swarm(NamedTuple):
    """Particles (fingers, sequences, particles), and the state of the generator that moves them."""

    cells: Tensor
    log_weights: Tensor
    random: Tensor


def alias_tables(probabilities: Tensor) -> tuple[Tensor, Tensor]:
    """Walker's tables for each row, with which a draw takes the same time whatever the row.

    Pick a column evenly. Keep it with the first table's probability, or else take the second's.
    """
    size = probabilities.shape[-1]
    left = probabilities * size
    keep, done = torch.ones_like(left), torch.zeros_like(left, dtype=torch.bool)
    alias = torch.arange(size, device=left.device).expand_as(left).clone()
    for _ in range(size - 1):
        share, poorest = left.masked_fill(done, torch.inf).min(-1, keepdim=True)
        done.scatter_(-1, poorest, True)
        richest = left.masked_fill(done, -torch.inf).argmax(-1, keepdim=True)
        keep.scatter_(-1, poorest, share)
        alias.scatter_(-1, poorest, richest)
        left.scatter_add_(-1, richest, share - 1)
    return keep.contiguous(), alias.contiguous()


def new_swarm(belief: Tensor, count: int, seed: int) -> Swarm:
    """Particles spread evenly over a belief."""
    cells = systematic(belief, torch.full_like(belief[..., :1], 0.5), count)
    random = _generator(belief.device).manual_seed(seed).get_state()
    return Swarm(cells, belief.new_zeros(cells.shape), random)


def particle_filter(
    log_likelihood: Tensor, keep: Tensor, alias: Tensor, swarm: Swarm
) -> tuple[Tensor, Swarm]:
    """The particles' weight in each cell after each frame, and the swarm to go on with.

    `keep` and `alias` are the `alias_tables` of the transition.
    """
    cells, log_weights, random = swarm
    device, size, count = cells.device, keep.shape[-1], cells.shape[-1]
    generator = _generator(device)
    generator.set_state(random)
    first_row = size * torch.arange(len(keep), device=device)[:, None, None]
    unmoved = torch.arange(count, device=device)
    beliefs = torch.zeros_like(log_likelihood)
    for frame, belief in zip(log_likelihood, beliefs, strict=True):
        draws = torch.rand((*cells.shape[:-1], count + 1), generator=generator, device=device)
        # The whole part of one draw picks a column, and its fraction tosses for the alias.
        pick, offset = (draws[..., :-1] * size).clamp_(max=size - 1e-4), draws[..., -1:]
        column = pick.long()
        entry = torch.add(column, cells + first_row, alpha=size).view(-1)
        swapped = pick.frac_() >= keep.view(-1).index_select(0, entry).view_as(pick)
        jump = alias.view(-1).index_select(0, entry).view_as(column) - column
        cells = column.addcmul_(jump, swapped)

        log_weights = (log_weights + frame.gather(-1, cells)).log_softmax(-1)
        weights = log_weights.clamp(min=-40).exp_()
        belief.scatter_add_(-1, cells, weights)

        # Every swarm is resampled and the result kept or not, as asking would stall a GPU.
        depleted = weights.square().sum(-1, keepdim=True) > 1 / (RESAMPLE_BELOW * count)
        cells = cells.gather(-1, systematic(weights, offset, count).where(depleted, unmoved))
        log_weights = log_weights * ~depleted
    return beliefs, Swarm(cells, log_weights, generator.get_state())


def systematic(weights: Tensor, offset: Tensor, count: int) -> Tensor:
    """The indices that `count` evenly spaced points, from `offset` in [0, 1), fall on."""
    ends = (cumulative(weights[..., :-1]) * count - offset).ceil_().clamp_(0, count).long()
    steps = ends.new_zeros(*ends.shape[:-1], count + 1)
    return steps.scatter_add_(-1, ends, torch.ones_like(ends))[..., :-1].cumsum(-1)


def cumulative(probabilities: Tensor) -> Tensor:
    """Running sums along the last axis. They are taken in integers, as CUDA has no deterministic
    running sum of floats.
    """
    return (probabilities * FIXED_POINT).long().cumsum(-1).to(probabilities) / FIXED_POINT


def _generator(device: torch.device) -> torch.Generator:
    return torch.Generator("cpu" if device.type == "meta" else device)
