"""Covariance matrices under the affine-invariant metric. Matrices are (..., size, size)."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

# Eigenvalues below this share of the largest hold only rounding.
FLOOR = 1e-12
# The mean is found once its step's root-mean-square eigenvalue, a log ratio of variances, is below
# the tolerance. The limit on iterations only bounds the time.
TOLERANCE, MAX_ITERATIONS = 1e-5, 50


def shrunk_covariance(x: Tensor, shrinkage: float | None = None) -> Tensor:
    """(1 − ρ) S + ρ (tr S / p) I, for the covariance S of (..., n samples, p channels).

    By default each matrix has its own ρ, the oracle approximating shrinkage of Chen et al. 2010
    without its terms in 2 / p:

        ρ = min(1, (tr S² + (tr S)²) / ((n + 1) (tr S² − (tr S)² / p)))
    """
    samples, size = x.shape[-2:]
    x = x - x.mean(-2, keepdim=True)
    covariance = x.mT @ x / samples
    mean_variance = covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    rho: Tensor | float | None = shrinkage
    if rho is None:
        square = covariance.square().mean((-2, -1), keepdim=True)
        excess = (samples + 1) * (square - mean_variance**2 / size)
        rho = ((square + mean_variance**2) / excess).clamp(max=1).where(excess > 0, 1.0)
    identity = torch.eye(size, dtype=x.dtype, device=x.device)
    return (1 - rho) * covariance + rho * mean_variance * identity


def mean_whitener(matrices: Tensor) -> Tensor:
    """M^(−1/2), for the Riemannian mean M over the first axis.

    M is where the mean of log(M^(−1/2) C M^(−1/2)) vanishes. The step towards it is that of Bini
    and Iannazzo 2013, which shortens as the matrices spread out.
    """
    whitener = _matrix_function(matrices.mean(0), torch.rsqrt)
    for _ in range(MAX_ITERATIONS):
        values, vectors = _floored_eigen(whitener @ matrices @ whitener.mT)
        logs = values.log()
        direction = _from_eigen(logs, vectors).mean(0)
        if direction.square().sum((-2, -1)).max() < TOLERANCE**2 * matrices.shape[-1]:
            break
        half = ((logs[..., -1:] - logs[..., :1]) / 2).clamp(min=1e-6)
        step = 2 / (1 + (half / half.tanh()).mean(0))
        values, vectors = torch.linalg.eigh(direction)
        whitener = _from_eigen((-step * values / 2).exp(), vectors) @ whitener
    return _matrix_function(whitener.mT @ whitener, torch.sqrt)


def tangent_vectors(matrices: Tensor, whitener: Tensor) -> Tensor:
    """The upper triangle of log(W C W), for matrices C and the whitener W = M^(−1/2).

    The result is (..., size (size + 1) / 2). Entries off the diagonal are multiplied by √2, so that
    its norm is the Riemannian distance from C to M.
    """
    logs = _matrix_function(whitener @ matrices @ whitener, torch.log)
    rows, columns = torch.triu_indices(*logs.shape[-2:], device=logs.device)
    upper = logs[..., rows, columns]
    return upper.where(rows == columns, math.sqrt(2) * upper)


def _floored_eigen(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues and eigenvectors. A matrix of zeros, as from a flat trial, counts as I."""
    values, vectors = torch.linalg.eigh(matrices)
    largest = values[..., -1:]
    return values.maximum(FLOOR * largest).where(largest > 0, 1.0), vectors


def _from_eigen(values: Tensor, vectors: Tensor) -> Tensor:
    return (vectors * values[..., None, :]) @ vectors.mT


def _matrix_function(matrices: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """V f(Λ) Vᵀ, for positive definite matrices V Λ Vᵀ."""
    values, vectors = _floored_eigen(matrices)
    return _from_eigen(function(values), vectors)
