"""Spatial filters from covariances. A filter is a column, so a filtered signal is x @ filters."""

import torch
from torch import Tensor

from flextorch.numerics.precision import double

# A covariance of n samples and c channels is shrunk by this many times c / n, within these bounds.
# The factor is large because neighbouring samples are far from independent.
SHRINKAGE = 120.0
LEAST_SHRINKAGE, MOST_SHRINKAGE = 0.02, 2.0
# The loudest blocks, which are left out of the first estimate of a robust covariance.
LOUDEST = 0.05
# Directions with less than this share of the mean variance hold only rounding.
RANK_TOLERANCE = 1e-5
# Blocks that are worked on at once, so that no step copies them all.
TILE_BLOCKS = 256


def shrinkage_for(samples: int, channels: int) -> float:
    return min(MOST_SHRINKAGE, max(LEAST_SHRINKAGE, SHRINKAGE * channels / samples))


def shrunk_power(covariance: Tensor, shrinkage: float, power: float) -> tuple[Tensor, Tensor]:
    """(R + λI)^power of the correlation matrix R, and the channels' deviations, in float64.

    λ is `shrinkage` times the median of R's eigenvalues that are not zero. So it is small beside
    what an electrode has of its own, however large the common mode, and a direction that the
    data lack, as after an average reference, is not blown up.
    """
    covariance = double(covariance)
    deviations = covariance.diagonal().sqrt()
    deviations = deviations.where(deviations > 0, 1.0)
    values, vectors = torch.linalg.eigh(covariance / deviations / deviations[:, None])
    real = values > RANK_TOLERANCE
    usual = values[real].median() if real.any() else values.new_ones(())
    values = values.where(real, usual) + shrinkage * usual
    return (vectors * values.pow(power)) @ vectors.T, deviations


def whitener(covariance: Tensor, shrinkage: float) -> Tensor:
    """Filters whose outputs are uncorrelated, each as close to its own channel as that allows."""
    root, deviations = shrunk_power(covariance, shrinkage, -0.5)
    return (root / deviations[:, None]).float().to(covariance.device)


def mean_product(blocks: Tensor, gains: Tensor | None = None) -> Tensor:
    """(blocks, samples, channels) -> the mean of x xᵀ, after a gain on each block, (blocks,)."""
    total = blocks.new_zeros(blocks.shape[2], blocks.shape[2])
    for start in range(0, len(blocks), TILE_BLOCKS):
        own = slice(start, start + TILE_BLOCKS)
        rows = (blocks[own] if gains is None else blocks[own] * gains[own, None, None]).flatten(
            0, 1
        )
        total += rows.T @ rows
    return total / (blocks.shape[0] * blocks.shape[1])


def filtered_power(blocks: Tensor, filters: Tensor) -> Tensor:
    """(blocks, samples, channels) -> each filter's mean square in each block, (blocks, filters)."""
    return torch.cat([(own @ filters).square_().mean(1) for own in blocks.split(TILE_BLOCKS)])


def block_rms(blocks: Tensor) -> Tensor:
    """(blocks, samples, channels) -> each block's root mean square, (blocks, 1, 1)."""
    norms = torch.linalg.vector_norm(blocks, dim=(1, 2), keepdim=True)
    return (norms / (blocks.shape[1] * blocks.shape[2]) ** 0.5).clamp(min=1e-18)


def robust_whitener(blocks: Tensor) -> Tensor:
    """The `whitener` of (blocks, samples, channels), with no block counting more than a usual one.

    Loudness is judged after a first whitening, so that a pop on one electrode stands out and the
    common mode does not.
    """
    shrinkage = shrinkage_for(blocks.shape[0] * blocks.shape[1], blocks.shape[2])
    level = block_rms(blocks).flatten()
    quiet = (level <= level.quantile(1 - LOUDEST)).to(blocks)
    first = whitener(mean_product(blocks, quiet) / quiet.mean(), shrinkage)
    level = filtered_power(blocks, first).mean(1).sqrt().clamp(min=1e-18)
    return whitener(mean_product(blocks, (level.median() / level).clamp(max=1)), shrinkage)


def spoc(covariance: Tensor, weighted: Tensor, shrinkage: float = 0.0) -> Tensor:
    """Source power comodulation: the filters w that solve Cz w = λ C w, by rising λ.

    The power of the last rises most with the target z, and that of the first falls most.

    Dähne, Meinecke, Haufe, Höhne, Tangermann, Müller and Nikulin, "SPoC: a novel framework for
    relating the amplitude of neuronal oscillations to behaviorally relevant parameters",
    NeuroImage 86, 2014.

    Args:
        covariance: C, the mean of x xᵀ, (channels, channels).
        weighted: Cz, the mean of z x xᵀ for each centred target, (targets, channels, channels).

    Returns:
        (targets, channels, channels).
    """
    white = double(whitener(covariance, shrinkage))
    _, vectors = torch.linalg.eigh(white.T @ double(weighted) @ white)
    return (white @ vectors).float().to(covariance.device)


def activation_patterns(covariance: Tensor, filters: Tensor) -> Tensor:
    """How strongly each filter's source shows on each channel: C w / wᵀ C w (Haufe et al. 2014)."""
    spread = covariance @ filters
    return spread / (spread * filters).sum(0).clamp(min=1e-30)
