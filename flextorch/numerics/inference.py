"""Filters and smoothers for a hidden Markov chain, whose values are called cells.

A belief is a distribution over the cells, (fingers, sequences, cells). A series of beliefs or of
log-likelihoods has time before those axes. The `transition` T[a, b] = P(b | a before it) is
(fingers, cells, cells). Time is the only axis that is looped over.
"""

from typing import NamedTuple

import torch
from torch import Tensor

# Every cell keeps this much probability, so that a filter can recover from any input.
FLOOR = 1e-12
# Particles are resampled when their effective number, 1 / Σ w², falls below this share of them.
# Resampling more often adds noise, and less often leaves the weight to a few.
RESAMPLE_BELOW = 0.5
# A probability of 1 as an int64, which leaves room for a sum that rounds to a little more.
FIXED_POINT = 2.0**60


def grid_filter(log_likelihood: Tensor, transition: Tensor, belief: Tensor) -> Tensor:
    """The forward algorithm: the exact belief after each frame, from the `belief` before the first.

    p[t](b) ∝ likelihood[t](b) Σa p[t − 1](a) T[a, b]
    """
    beliefs, floor = [], belief.new_full((), FLOOR)
    for likelihood in log_likelihood.exp().unbind():
        joint = likelihood * torch.baddbmm(floor, belief, transition)
        beliefs.append(belief := joint / joint.sum(-1, keepdim=True))
    return torch.stack(beliefs)


def smooth_all(beliefs: Tensor, transition: Tensor) -> Tensor:
    """The backward pass: each frame's belief s given all frames, from the filtered beliefs p.

    s[t](a) = p[t](a) Σb T[a, b] s[t + 1](b) / (p[t] T)(b)
    """
    predicted, smoothed = _predicted(beliefs, transition), beliefs.clone()
    for t in range(len(beliefs) - 2, -1, -1):
        smoothed[t] *= (smoothed[t + 1] / predicted[t]) @ transition.mT
    return smoothed / smoothed.sum(-1, keepdim=True)


def smooth_lagged(beliefs: Tensor, transition: Tensor, lag: int) -> Tensor:
    """As `smooth_all`, but given only `lag` more frames. The last `lag` frames have no result."""
    predicted, smoothed = _predicted(beliefs, transition), beliefs[lag:]
    for start in range(lag - 1, -1, -1):
        rows = slice(start, start + len(smoothed))
        ratio = smoothed / predicted[rows]
        smoothed = beliefs[rows] * torch.einsum("tfsb,fab->tfsa", ratio, transition)
    return smoothed / smoothed.sum(-1, keepdim=True)


def _predicted(beliefs: Tensor, transition: Tensor) -> Tensor:
    return torch.einsum("tfsa,fab->tfsb", beliefs, transition) + FLOOR


class Particles(NamedTuple):
    """Cells and weights, (fingers, sequences, particles), and their random generator's state."""

    cells: Tensor
    log_weights: Tensor
    random: Tensor


def alias_tables(probabilities: Tensor) -> tuple[Tensor, Tensor]:
    """Walker's alias tables, with which a draw from any row of (..., cells) takes constant time.

    To draw, pick a column uniformly. Keep it with the probability in the first table, or else take
    the column that the second names.
    """
    size = probabilities.shape[-1]
    left = probabilities * size
    keep, done = torch.ones_like(left), torch.zeros_like(left, dtype=torch.bool)
    alias = torch.arange(size, device=left.device).expand_as(left).clone()
    for _ in range(size - 1):
        share, smallest = left.masked_fill(done, torch.inf).min(-1, keepdim=True)
        done.scatter_(-1, smallest, True)
        largest = left.masked_fill(done, -torch.inf).argmax(-1, keepdim=True)
        keep.scatter_(-1, smallest, share)
        alias.scatter_(-1, smallest, largest)
        left.scatter_add_(-1, largest, share - 1)
    return keep.contiguous(), alias.contiguous()


def initial_particles(belief: Tensor, count: int, seed: int) -> Particles:
    """Particles spread evenly over a belief."""
    cells = systematic_resample(belief, torch.full_like(belief[..., :1], 0.5), count)
    random = _generator(belief.device).manual_seed(seed).get_state()
    return Particles(cells, belief.new_zeros(cells.shape), random)


def particle_filter(
    log_likelihood: Tensor, keep: Tensor, alias: Tensor, particles: Particles
) -> tuple[Tensor, Particles]:
    """A bootstrap particle filter: the belief after each frame, and the particles to go on with.

    Each particle moves by a draw from the transition, whose `alias_tables` are `keep` and `alias`,
    and is weighted by the likelihood of its new cell.
    """
    cells, log_weights, random = particles
    device, size, count = cells.device, keep.shape[-1], cells.shape[-1]
    generator = _generator(device)
    generator.set_state(random)
    first_row = size * torch.arange(len(keep), device=device)[:, None, None]
    unmoved = torch.arange(count, device=device)
    beliefs = torch.zeros_like(log_likelihood)
    for frame, belief in zip(log_likelihood, beliefs, strict=True):
        draws = torch.rand((*cells.shape[:-1], count + 1), generator=generator, device=device)
        # The whole part of one draw picks a column, and its fraction decides on the alias.
        pick, offset = (draws[..., :-1] * size).clamp_(max=size - 1e-4), draws[..., -1:]
        column = pick.long()
        entry = torch.add(column, cells + first_row, alpha=size).view(-1)
        swapped = pick.frac_() >= keep.view(-1).index_select(0, entry).view_as(pick)
        jump = alias.view(-1).index_select(0, entry).view_as(column) - column
        cells = column.addcmul_(jump, swapped)

        log_weights = (log_weights + frame.gather(-1, cells)).log_softmax(-1)
        weights = log_weights.clamp(min=-40).exp_()
        belief.scatter_add_(-1, cells, weights)

        # Resample always and then select, since reading `depleted` back would stall a GPU.
        depleted = weights.square().sum(-1, keepdim=True) > 1 / (RESAMPLE_BELOW * count)
        cells = cells.gather(
            -1, systematic_resample(weights, offset, count).where(depleted, unmoved)
        )
        log_weights = log_weights * ~depleted
    return beliefs, Particles(cells, log_weights, generator.get_state())


def systematic_resample(weights: Tensor, offset: Tensor, count: int) -> Tensor:
    """The indices at which the cumulative weights pass (i + offset) / count, for i < `count`."""
    ends = (cumulative(weights[..., :-1]) * count - offset).ceil_().clamp_(0, count).long()
    steps = ends.new_zeros(*ends.shape[:-1], count + 1)
    return steps.scatter_add_(-1, ends, torch.ones_like(ends))[..., :-1].cumsum(-1)


def cumulative(probabilities: Tensor) -> Tensor:
    """Running sums along the last axis.

    They are taken in integers, as CUDA has no deterministic running sum of floats.
    """
    return (probabilities * FIXED_POINT).long().cumsum(-1).to(probabilities) / FIXED_POINT


def _generator(device: torch.device) -> torch.Generator:
    return torch.Generator("cpu" if device.type == "meta" else device)
