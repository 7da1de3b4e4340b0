"""Learning the switching model as the paper does: by counts, kernels and least squares."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from flextorch.frames import Folds, Frames
from flextorch.numerics import switching
from flextorch.numerics.phases import STATES, phases, rest_and_reach
from flextorch.numerics.recursion import previous
from flextorch.numerics.statistics import quantiles
from flextorch.training.learner import Solver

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

    def cells(self) -> Tensor:
        """The nearest cell to each frame, (frames, fingers)."""
        steps = (self.positions[..., 1] - self.grid[:, 0]) / (self.grid[:, 1] - self.grid[:, 0])
        return self.states[..., 1] * self.grid.shape[1] + steps.nan_to_num(0.0).round().long()


class Dynamics(Solver):
    """Eqs. 2 to 5 for each finger, from the glove and the standardised z. An epoch is a fold."""

    def __init__(self, trajectories: Trajectories, z: Tensor, folds: Folds) -> None:
        super().__init__()
        self.trajectories, self.z, self.folds = trajectories, z, folds
        each, cells = (
            (len(folds) + 1, len(trajectories.grid)),
            len(STATES) * trajectories.grid.shape[1],
        )
        self.transition = nn.Buffer(z.new_zeros(*each, cells, cells))
        self.start = nn.Buffer(z.new_zeros(*each, cells))
        self.gaussians = nn.Buffer(z.new_zeros(*each, 3, len(STATES)))
        self.bandwidths = nn.Buffer(z.new_zeros(*each, len(STATES), 2))

    def solve(self, step: int) -> None:
        rows = self.folds.train[step]
        pairs = self.trajectories.pairs(rows)
        for i, grid in enumerate(self.trajectories.grid):
            y, states = self.trajectories.positions[:, i], self.trajectories.states[:, i]
            transition, bandwidths = switching.transitions(grid, y[pairs], states[pairs])
            self.transition[step, i], self.bandwidths[step, i] = transition, bandwidths
            y, states = y[rows, 1], states[rows, 1]
            self.start[step, i] = switching.occupancy(grid, y, states)
            self.gaussians[step, i] = switching.observation_model(y, self.z[rows, i], states)
        self.record({"bandwidth": self.bandwidths[step].mean()})
