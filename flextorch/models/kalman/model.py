"""`model=kalman`: least squares for the filter's matrices, and its steady-state gain."""

from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from flextorch.frames import Frames
from flextorch.models.kalman.network import KalmanFilter
from flextorch.models.linear.network import Linear
from flextorch.numerics.precision import double
from flextorch.numerics.recursion import previous
from flextorch.numerics.statistics import deviation

# Added to the variances of standardised series, so that a finger that never moves can be fitted.
JITTER = 1e-6
# Each doubles the frames that the Riccati recursion has run for. 2²⁰ frames are over 11 hours at 25
# Hz.
DOUBLINGS = 20


@dataclass(frozen=True, kw_only=True)
class Kalman:
    """Least squares for k(t) = A k(t − 1) + N(0, W) and features(t) = H k(t) + N(0, Q).

    Q is shrunk towards its diagonal by `shrinkage`, and multiplied by `inflation` because its
    errors are not independent from frame to frame.
    """

    shrinkage: Annotated[float, Field(ge=0, le=1)]
    inflation: Annotated[float, Field(ge=1)]

    def fit(self, frames: Frames, rows: Tensor) -> KalmanFilter:
        y = frames.y.where(rows[:, None], torch.nan)
        centre, scale = y[rows].mean(0), deviation(y[rows])
        velocity = (y - frames.by_piece(previous, y)).nan_to_num(0.0)
        kinematics = torch.cat([(y - centre) / scale, velocity / deviation(velocity[rows])], 1)
        before = frames.by_piece(previous, kinematics)
        pairs = rows & before.isfinite().all(1)
        transition, process_noise = _regress(before[pairs], kinematics[pairs])

        x = frames.columns[rows]
        mean, spread = x.mean(0), deviation(x)
        observation, observation_noise = _regress(kinematics[rows], (x - mean) / spread)
        observation_noise = self.inflation * observation_noise.lerp(
            observation_noise.diagonal().diag(), self.shrinkage
        )
        weighted = torch.cholesky_solve(observation, torch.linalg.cholesky(observation_noise)).T
        gain = steady_state_covariance(transition, process_noise, weighted @ observation) @ weighted
        weight, carry = gain.to(x) / spread, transition - gain @ observation @ transition
        return KalmanFilter(Linear(weight, -weight @ mean), carry.to(x), centre, scale)


def steady_state_covariance(
    transition: Tensor, process_noise: Tensor, information: Tensor
) -> Tensor:
    """The covariance P after an update, once it no longer changes from frame to frame.

    The predicted covariance solves the Riccati equation P⁻ = A P Aᵀ + W with P = (I + P⁻ Hᵀ Q⁻¹
    H)⁻¹ P⁻, here by the doubling algorithm. The Kalman gain is then P Hᵀ Q⁻¹.

    Args:
        transition, process_noise, information: A, W and Hᵀ Q⁻¹ H, each (size, size).
    """
    eye = torch.eye(len(process_noise), dtype=process_noise.dtype, device=process_noise.device)
    a, g, predicted = transition.T, information, process_noise
    for _ in range(DOUBLINGS):
        inverse = torch.linalg.inv(eye + g @ predicted)
        a, g, predicted = (
            a @ inverse @ a,
            g + a @ inverse @ g @ a.T,
            predicted + a.T @ predicted @ inverse @ a,
        )
    return torch.linalg.solve(eye + predicted @ information, predicted)


def _regress(inputs: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
    """Least squares for outputs = M inputs + noise: M, and the covariance of the noise."""
    inputs, outputs, count = double(inputs), double(outputs), max(1, len(inputs))
    gram, cross = inputs.T @ inputs / count, inputs.T @ outputs / count
    gram.diagonal().add_(JITTER)
    matrix = torch.linalg.solve(gram, cross).T
    covariance = outputs.T @ outputs / count - matrix @ cross
    covariance.diagonal().add_(JITTER)
    return matrix, covariance
