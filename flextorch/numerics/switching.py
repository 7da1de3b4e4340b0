"""Learning the switching model of Wang, Schalk and Ji 2011 for one finger, on a grid.

A cell is a state s and a position y on the (positions,) `grid`. Its index is s × positions + the
index of y. Equations are numbered as in the paper.
"""

import torch
from torch import Tensor

from flextorch.numerics import kde
from flextorch.numerics.phases import IMPOSSIBLE, STATES

# Transitions less likely than this are dropped, which keeps the filters clear of underflow.
NEGLIGIBLE = 1e-8
# Each state's regression also sees this many frames' worth of all states, in case it has none.
SHARED_FRAMES = 2.0
# Of the observation's noise, in deviations of the observation. It keeps a perfect fit from giving
# an infinite likelihood.
MIN_DEVIATION = 0.01


def transitions(grid: Tensor, positions: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
    """P(s′, y′ | s, y) = P(s′ | s, y) p(y′ | y, s′) as (cells, cells), by eqs. 2 to 4.

    `positions` and `states` are (pairs, 2): of the frame before, and of the frame. Also returns the
    (states, 2) bandwidths of p(y′ | y, s′).
    """
    least = float(grid[1] - grid[0]) / 2
    moves, widths = [], []
    for state in range(len(STATES)):
        points = positions[states[:, 1] == state]
        widths.append(kde.bandwidths(points, least))
        points = points if len(points) else grid[:, None].expand(-1, 2)
        moves.append(kde.conditional(grid, points, widths[-1]))
    joint = torch.einsum(
        "agb,bgh->agbh", state_transitions(grid, positions, states), torch.stack(moves)
    )
    joint = joint.where(joint > NEGLIGIBLE, 0.0).flatten(2).flatten(0, 1)
    return joint / joint.sum(1, keepdim=True), torch.stack(widths)


def state_transitions(grid: Tensor, positions: Tensor, states: Tensor) -> Tensor:
    """Eq. 2, P(s′ | s, y) ∝ p(y | s, s′) P(s′ | s), as (s, positions, s′).

    The right side is the sum of a kernel at each position where s was followed by s′. One more
    frame, spread over the whole grid, decides at positions where the finger has never been.
    """
    count, least = len(STATES), float(grid[1] - grid[0])
    table = grid.new_zeros(count, len(grid), count)
    for before in range(count):
        own = states[:, 0] == before
        start, after = positions[own, 0], states[own, 1]
        # Silverman's rule, shared by the transitions out of a state so that their tails match.
        width = max(least, 1.06 * float(start.std()) * len(start) ** -0.2 if len(start) > 1 else 0)
        for state in range(count):
            if (before, state) not in IMPOSSIBLE:
                seen = start[after == state]
                anywhere = (len(seen) + 1) / (len(start) + count) / len(grid)
                table[before, :, state] = kde.density(grid, seen, width) + anywhere
    return table / table.sum(-1, keepdim=True)


def occupancy(grid: Tensor, positions: Tensor, states: Tensor) -> Tensor:
    """(cells,): the share of frames in each cell, from (frames,) positions and states."""
    width = float(grid[1] - grid[0]) / 2
    mass = torch.stack(
        [kde.density(grid, positions[states == s], width) for s in range(len(STATES))]
    )
    mass = mass.flatten() + NEGLIGIBLE
    return mass / mass.sum()


def observation_model(positions: Tensor, z: Tensor, states: Tensor) -> Tensor:
    """Eq. 5, z ~ N(αₛ y + μₛ, σₛ²), by least squares in each state s.

    The arguments are (frames,), and z is standardised. Returns α, μ and σ as (3, states).
    """
    member = torch.arange(len(STATES), device=z.device)[:, None] == states
    share = member + SHARED_FRAMES / len(z)
    share = share / share.sum(1, keepdim=True)
    y_mean, z_mean = share @ positions, share @ z
    y, z = positions - y_mean[:, None], z - z_mean[:, None]
    slope = (share * y * z).sum(1) / (share * y * y).sum(1).clamp(min=1e-6)
    spread = (share * (z - slope[:, None] * y).square()).sum(1).sqrt()
    return torch.stack([slope, z_mean - slope * y_mean, spread.clamp(min=MIN_DEVIATION)])
