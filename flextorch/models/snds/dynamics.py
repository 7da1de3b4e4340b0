"""Learning the switching model as the paper does: by counts, kernels and least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from flextorch.frames import Frames
from flextorch.numerics import switching
from flextorch.numerics.phases import phases, rest_and_reach
from flextorch.numerics.recursion import previous
from flextorch.numerics.statistics import quantiles

# The grid leaves out this share of frames at each end, so that a glitch cannot stretch it.
OUTLIERS = 0.001


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The targets as the switching model sees them: a position and a state for each frame.

    Attributes:
        rest, reach: (fingers,). A position is (target − rest) / reach.
        grid: (fingers, size), the positions that the filter can take.
        positions, states: (frames, fingers, 2), of the frame before and of the frame. A position is
            NaN where it is unknown.
    """

    rest: Tensor
    reach: Tensor
    grid: Tensor
    positions: Tensor
    states: Tensor

    @classmethod
    def of(cls, frames: Frames, size: int) -> "Trajectories":
        rest, reach = rest_and_reach(frames.y[frames.labelled])
        y = (frames.y - rest) / reach.where(reach != 0, 1.0)
        low, high = quantiles(y[frames.labelled], OUTLIERS, 1 - OUTLIERS)
        low, high = low.clamp(-2, 0), high.clamp(1, 3)
        grid = low[:, None].lerp(high[:, None], torch.linspace(0, 1, size, device=y.device))
        states = frames.by_piece(lambda piece: phases(piece, frames.rate), y)
        y = y.clamp(low, high)
        positions = torch.stack([frames.by_piece(previous, y), y], -1)
        return cls(rest, reach, grid, positions, torch.stack([states.roll(1, 0), states], -1))

    def pairs(self, rows: Tensor) -> Tensor:
        """The frames in the mask whose predecessors are in it too."""
        return rows & rows.roll(1) & self.positions.isfinite().flatten(1).all(1)


def cells(frames: Frames, rest: Tensor, reach: Tensor, grid: Tensor) -> Tensor:
    """The nearest cell of a filter to each frame, (frames, fingers)."""
    y = (frames.y - rest) / reach.where(reach != 0, 1.0)
    states = frames.by_piece(lambda piece: phases(piece, frames.rate), y)
    steps = (y.clamp(grid[:, 0], grid[:, -1]) - grid[:, 0]) / (grid[:, 1] - grid[:, 0])
    return states * grid.shape[1] + steps.nan_to_num(0.0).round().long()


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Eqs. 2 to 5. Each tensor is (fits, fingers, ...), as a `SwitchingFilter` takes it."""

    transition: Tensor
    start: Tensor
    gaussians: Tensor
    bandwidths: Tensor


def fit_dynamics(
    trajectories: Trajectories, z: Tensor, masks: Tensor, advance: Callable[[], None] = lambda: None
) -> Dynamics:
    """From the glove and the standardised z, for each of the (fits, frames) `masks`."""
    fits = []
    for rows in masks:
        pairs = trajectories.pairs(rows)
        for i, grid in enumerate(trajectories.grid):
            y, states = trajectories.positions[:, i], trajectories.states[:, i]
            transition, bandwidths = switching.transitions(grid, y[pairs], states[pairs])
            y, states = y[rows, 1], states[rows, 1]
            gaussians = switching.observation_model(y, z[rows, i], states)
            fits.append((transition, switching.occupancy(grid, y, states), gaussians, bandwidths))
        advance()
    each = (torch.stack([t.float().to(z.device) for t in own]) for own in zip(*fits, strict=True))
    return Dynamics(*(own.unflatten(0, (len(masks), -1)) for own in each))
