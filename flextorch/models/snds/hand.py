"""Learning the state that the fingers share: which of them leads, or that none moves."""

import torch
from torch import Tensor

from flextorch.frames import Frames
from flextorch.models.snds.dynamics import Trajectories
from flextorch.models.snds.network import Context, HandContext
from flextorch.numerics.movement import running_max
from flextorch.numerics.phases import MAX_PAUSE, REST
from flextorch.numerics.precision import double

# The observations' errors last about this many seconds, so that many frames together count as one
# independent observation.
ERROR_SECONDS = 0.25
# Added to the variances of the standardised observations, so that their covariance can be inverted
# even if two fingers are decoded alike.
RIDGE = 0.05


def leaders(trajectories: Trajectories, frames: Frames) -> Tensor:
    """(frames,): of the fingers that move, the one that peaks highest; `fingers` if none moves."""
    half = frames.count(MAX_PAUSE)
    peaks = frames.by_piece(
        lambda y: running_max(y, half),
        trajectories.positions[..., 1].nan_to_num(0.0),
    )
    moving = trajectories.states[..., 1] != REST
    return peaks.where(moving, -torch.inf).argmax(1).where(moving.any(1), moving.shape[1])


def fit_hand(
    context: Context, z: Tensor, leader: Tensor, rows: Tensor, pairs: Tensor
) -> HandContext:
    """Fit a Markov chain over the leading finger k, with z ~ N(mₖ, Σ) in each state.

    As in linear discriminant analysis, the log-likelihood is wₖ · z − wₖ · mₖ / 2 with wₖ = Σ⁻¹ mₖ.
    It is divided by the number of frames in `ERROR_SECONDS`.

    Args:
        z: The standardised observations, (frames, fingers).
        leader: What `leaders` gives.
        rows, pairs: Masks of the frames to learn from, and of those whose predecessors are too.
    """
    member = (leader[:, None] == torch.arange(z.shape[1] + 1, device=z.device)).to(z)
    # One more switch from each state, spread over all, leaves none impossible.
    switches = member.roll(1, 0)[pairs].T @ member[pairs] + 1 / member.shape[1]
    member, z = member[rows], z[rows]
    counts = member.sum(0) + 1
    means = member.T @ z / counts[:, None]
    errors = z - member @ means
    covariance = errors.T @ errors / len(z) + RIDGE * torch.eye(z.shape[1], device=z.device)
    weight = torch.linalg.solve(double(covariance), double(means.T)).T.float().to(z.device)
    weight = weight * min(1.0, 1 / (ERROR_SECONDS * context.rate))
    transition = switches / switches.sum(1, keepdim=True)
    return HandContext(
        context, weight, -(weight * means).sum(1) / 2, transition, counts / counts.sum()
    )
