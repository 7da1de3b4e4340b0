"""The switching filter of Wang, Schalk and Ji (NIPS 2011), batched and differentiable."""

import torch
from torch import Tensor, nn

from flextorch.errors import InputError
from flextorch.frames import Axes, Frames
from flextorch.models.snds.dynamics import Trajectories, fit_dynamics
from flextorch.models.snds.network import MAX_LOG_RATIO
from flextorch.numerics.inference import grid_filter
from flextorch.numerics.phases import STATES
from flextorch.numerics.statistics import deviation
from flextorch.stage import Stage, State


class SNDS(Stage):
    """(..., frames, n_outputs) noisy estimates of positions -> their posterior means.

    The belief over a state and one of `grid` positions is filtered exactly. `fit` counts the
    transitions; until then a position is a random walk between 0 and 1. Each state's Gaussian
    observation model is in the parameters, and gradients also pass to the input.
    """

    def __init__(self, n_outputs: int, grid: int = 32) -> None:
        super().__init__()
        if grid < 2:
            raise InputError(f"grid={grid} is not allowed: it should be at least 2.")
        positions, states = torch.linspace(0, 1, grid), len(STATES)
        steps = torch.arange(grid).repeat(states)
        walk = (-(steps[:, None] - steps).abs().clamp(max=16).float()).softmax(1)
        self.positions = nn.Buffer(positions.repeat(n_outputs, 1))
        self.transition = nn.Buffer(walk.repeat(n_outputs, 1, 1))
        self.start = nn.Buffer(torch.full((n_outputs, states * grid), 1 / (states * grid)))
        self.slope = nn.Parameter(torch.ones(n_outputs, states))
        self.offset = nn.Parameter(torch.zeros(n_outputs, states))
        self.log_spread = nn.Parameter(torch.full((n_outputs, states), -1.0))

    @torch.no_grad()
    def fit(self, observations: Tensor, positions: Tensor, sfreq: float) -> "SNDS":
        """Learn eqs. 2 to 5 from one unbroken series of each, (frames, n_outputs), at `sfreq`."""
        outputs, size = self.positions.shape
        z, y = (torch.as_tensor(t).to(self.positions) for t in (observations, positions))
        if z.shape != y.shape or z.shape[1:] != (outputs,) or not (z + y).isfinite().all():
            raise InputError(
                f"fit takes two finite series of shape (frames, {outputs}), not "
                f"{tuple(z.shape)} and {tuple(y.shape)}."
            )
        frames = Frames(z[..., None], y, (len(y),), Axes(sfreq, [], [], []))
        trajectories, centre, scale = Trajectories.of(frames, size), z.mean(0), deviation(z)
        dynamics = fit_dynamics(trajectories, (z - centre) / scale, frames.labelled[None])
        self.positions.copy_(
            trajectories.rest[:, None] + trajectories.reach[:, None] * trajectories.grid
        )
        self.transition.copy_(dynamics.transition[0])
        self.start.copy_(dynamics.start[0])
        # From standardised observations and units of reach to the units that were given.
        slope, offset, spread = (dynamics.gaussians[0] * scale[:, None, None]).unbind(1)
        self.slope.copy_(slope / trajectories.reach.where(trajectories.reach != 0, 1.0)[:, None])
        self.offset.copy_(centre[:, None] + offset - self.slope * trajectories.rest[:, None])
        self.log_spread.copy_(spread.log())
        return self

    def forward(self, x: Tensor, state: State = None) -> tuple[Tensor, State]:
        z = x.reshape(-1, *x.shape[-2:]).permute(1, 2, 0)[..., None, None]
        slope, offset, log_spread = (
            weight[:, None, :, None] for weight in (self.slope, self.offset, self.log_spread)
        )
        error = (z - slope * self.positions[:, None, None] - offset) / log_spread.exp()
        logs = (-error.square() / 2 - log_spread).flatten(-2)
        logs = (logs - logs.amax(-1, keepdim=True)).clamp(min=-MAX_LOG_RATIO)
        belief = self.start[:, None].expand(-1, z.shape[2], -1) if state is None else state
        beliefs = grid_filter(logs, self.transition, belief)
        mean = (beliefs * self.positions.repeat(1, len(STATES))[:, None]).sum(-1)
        return mean.permute(2, 0, 1).reshape(x.shape), beliefs[-1]
