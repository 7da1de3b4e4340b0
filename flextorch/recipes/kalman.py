"""`model=kalman`: least squares for the filter's matrices, and its steady-state gain."""

from dataclasses import dataclass
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from flextorch.frames import Frames
from flextorch.models.kalman import KalmanFilter
from flextorch.models.linear import Linear
from flextorch.numerics.precision import double
from flextorch.numerics.recursion import previous
from flextorch.numerics.statistics import deviation

# Added to covariances of standardised series, so that a finger that never moves can be fitted.
JITTER = 1e-6
# Each doubles the number of frames for which the covariance has settled.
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
        dynamics, drift = _regress(before[pairs], kinematics[pairs])

        x = frames.columns[rows]
        mean, spread = x.mean(0), deviation(x)
        tuning, noise = _regress(kinematics[rows], (x - mean) / spread)
        noise = self.inflation * noise.lerp(noise.diagonal().diag(), self.shrinkage)
        evidence = torch.cholesky_solve(tuning, torch.linalg.cholesky(noise)).T
        gain = settled_covariance(dynamics, drift, evidence @ tuning) @ evidence
        weight, carry = gain.to(x) / spread, dynamics - gain @ tuning @ dynamics
        return KalmanFilter(Linear(weight, -weight @ mean), carry.to(x), centre, scale)


def settled_covariance(dynamics: Tensor, drift: Tensor, information: Tensor) -> Tensor:
    """The covariance after an update, once it no longer changes, by Riccati doubling.

    `information` is Hᵀ Q⁻¹ H.
    """
    eye = torch.eye(len(drift), dtype=drift.dtype, device=drift.device)
    a, g, predicted = dynamics.T, information, drift
    for _ in range(DOUBLINGS):
        inverse = torch.linalg.inv(eye + g @ predicted)
        a, g, predicted = (
            a @ inverse @ a,
            g + a @ inverse @ g @ a.T,
            predicted + a.T @ predicted @ inverse @ a,
        )
    return torch.linalg.solve(eye + predicted @ information, predicted)


def _regress(inputs: Tensor, outputs: Tensor) -> tuple[Tensor, Tensor]:
    """The matrix that maps a row of inputs to one of outputs, and the covariance of its errors."""
    inputs, outputs, count = double(inputs), double(outputs), max(1, len(inputs))
    gram, cross = inputs.T @ inputs / count, inputs.T @ outputs / count
    gram.diagonal().add_(JITTER)
    matrix = torch.linalg.solve(gram, cross).T
    covariance = outputs.T @ outputs / count - matrix @ cross
    covariance.diagonal().add_(JITTER)
    return matrix, covariance
