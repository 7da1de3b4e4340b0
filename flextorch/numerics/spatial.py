"""Spatial filters from covariances. A filter is a column, so a filtered signal is x @ filters."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import normalize

from flextorch.numerics.precision import double

# A covariance of n samples and c channels is shrunk by this many times c / n, within these bounds.
# The factor is large because neighbouring samples are far from independent.
SHRINKAGE = 120.0
LEAST_SHRINKAGE, MOST_SHRINKAGE = 0.02, 2.0
# The loudest blocks, which are left out of the first estimate of a robust covariance.
LOUDEST = 0.05
# Directions with less than this share of the mean variance hold only rounding.
RANK_TOLERANCE = 1e-5
# A tile has at most this many blocks and values. A strip of a symmetric matrix has this many rows.
TILE_BLOCKS, TILE_VALUES, STRIP = 256, 2**21, 128
# Up to this many channels, SPoC takes its matrices apart in full. With more it looks for their
# extreme eigenvectors alone, in this many steps, and adds this share to the variances.
MOST_DENSE, LANCZOS_STEPS, RIDGE = 192, 40, 1e-4


def shrinkage_for(samples: int, channels: int) -> float:
    return min(MOST_SHRINKAGE, max(LEAST_SHRINKAGE, SHRINKAGE * channels / samples))


def shrunk_power(covariance: Tensor, shrinkage: float, power: float) -> tuple[Tensor, Tensor]:
    """(R + λI)^power of the correlation matrix R, and the channels' deviations, in float64.

    λ is `shrinkage` times the median of R's eigenvalues that are not zero. So it is small beside
    what an electrode has of its own, however large the common mode, and a direction that the
    data lack, as after an average reference, is not blown up.
    """
    values, vectors, deviations = _shrunk(double(covariance), shrinkage)
    return (vectors * values.pow(power)) @ vectors.T, deviations


def _shrunk(covariance: Tensor, shrinkage: float) -> tuple[Tensor, Tensor, Tensor]:
    """The eigenvalues and eigenvectors of R + λI, and the deviations."""
    deviations = covariance.diagonal().sqrt()
    deviations = deviations.where(deviations > 0, 1.0)
    values, vectors = torch.linalg.eigh(covariance / deviations / deviations[:, None])
    real = values > RANK_TOLERANCE
    usual = values[real].median() if real.any() else values.new_ones(())
    return values.where(real, usual) + shrinkage * usual, vectors, deviations


def whitener(covariance: Tensor, shrinkage: float) -> Tensor:
    """Filters whose outputs are uncorrelated, each as close to its own channel as that allows."""
    root, deviations = shrunk_power(covariance, shrinkage, -0.5)
    return (root / deviations[:, None]).float().to(covariance.device)


def tile_blocks(blocks: Tensor) -> int:
    """How many are worked on at once, so that no step copies them all, and no sum grows coarse."""
    return max(1, min(TILE_BLOCKS, TILE_VALUES // max(1, blocks[:1].numel())))


def gram(rows: Tensor) -> Tensor:
    """XᵀX of (rows, columns). Of a wide one, only the upper half is multiplied."""
    if (count := rows.shape[1]) <= 2 * STRIP:
        return rows.T @ rows
    upper = rows.new_zeros(count, count)
    for start in range(0, count, STRIP):
        upper[start : start + STRIP, start:] = rows[:, start : start + STRIP].T @ rows[:, start:]
    return mirrored(upper)


def mirrored(upper: Tensor) -> Tensor:
    """Make (..., size, size) symmetric in place, from the strips on and above its diagonal."""
    for end in range(STRIP, upper.shape[-1], STRIP):
        upper[..., end:, end - STRIP : end] = upper[..., end - STRIP : end, end:].mT
    return upper


def mean_product(blocks: Tensor, gains: Tensor | None = None) -> Tensor:
    """(blocks, samples, channels) -> the mean of x xᵀ, after a gain on each block, (blocks,)."""
    total, size = blocks.new_zeros(blocks.shape[2], blocks.shape[2]), tile_blocks(blocks)
    for start in range(0, len(blocks), size):
        own = slice(start, start + size)
        rows = blocks[own] if gains is None else blocks[own] * gains[own, None, None]
        total += gram(rows.flatten(0, 1))
    return total / (blocks.shape[0] * blocks.shape[1])


def filtered_power(blocks: Tensor, filters: Tensor) -> Tensor:
    """(blocks, samples, channels) -> each filter's mean square in each block, (blocks, filters)."""
    return torch.cat(
        [(own @ filters).square_().mean(1) for own in blocks.split(tile_blocks(blocks))]
    )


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
    first = _judge_of_loudness(mean_product(blocks, quiet) / quiet.mean(), shrinkage)
    level = filtered_power(blocks, first).mean(1).sqrt().clamp(min=1e-18)
    return whitener(mean_product(blocks, (level.median() / level).clamp(max=1)), shrinkage)


def _judge_of_loudness(covariance: Tensor, shrinkage: float) -> Tensor:
    """The `whitener`, or for many channels a few random mixtures of its outputs.

    Those are as loud as all of them (Johnson and Lindenstrauss), and need no great precision.
    """
    if len(covariance) <= MOST_DENSE:
        return whitener(covariance, shrinkage)
    values, vectors, deviations = _shrunk(covariance.cpu(), shrinkage)
    mixtures = (vectors * values.rsqrt()) @ (vectors.T @ _noise(len(values), STRIP).to(values))
    return (mixtures / deviations[:, None]).to(covariance.device)


def spoc(covariance: Tensor, weighted: Tensor) -> Tensor:
    """Source power comodulation: the filters w that solve Cz w = λ C w for the extreme λ.

    The power of the first falls most with the target z, and that of the second rises most.

    Dähne, Meinecke, Haufe, Höhne, Tangermann, Müller and Nikulin, "SPoC: a novel framework for
    relating the amplitude of neuronal oscillations to behaviorally relevant parameters",
    NeuroImage 86, 2014.

    Args:
        covariance: C, the mean of x xᵀ, (channels, channels).
        weighted: Cz, the mean of z x xᵀ for each centred target, (targets, channels, channels).

    Returns:
        (targets, channels, 2).
    """
    if len(covariance) <= MOST_DENSE:
        white = double(whitener(covariance, 0.0))
        _, vectors = torch.linalg.eigh(white.T @ double(weighted) @ white)
        return (white @ vectors[..., [0, -1]]).float().to(covariance.device)
    identity = torch.eye(len(covariance), device=covariance.device)
    ridge = RIDGE * covariance.diagonal().mean().clamp(min=1e-30) * identity
    lower = torch.linalg.cholesky_ex(double(covariance + ridge)).L.float().to(covariance.device)
    white = torch.linalg.solve_triangular(lower.T, identity, upper=True)
    return white @ extreme_eigenvectors(
        lambda v: ((v @ white.T)[:, None] @ weighted)[:, 0] @ white, weighted[:, 0]
    )


def extreme_eigenvectors(product: Callable[[Tensor], Tensor], like: Tensor) -> Tensor:
    """(matrices, size, 2): those of the least and the greatest eigenvalue, by Lanczos's method.

    Args:
        product: Multiplies each of some symmetric matrices by its own row of a tensor `like` this.
    """
    basis = like.new_zeros(len(like), LANCZOS_STEPS, like.shape[1])
    images = torch.zeros_like(basis)
    fresh = _noise(*basis.shape[1:]).to(like)
    vector = torch.zeros_like(like)
    for step in range(LANCZOS_STEPS):
        # A trace of a new direction keeps it going where a matrix has no more of its own.
        vector = (normalize(vector, eps=1e-30) + 1e-7 * fresh[step])[:, None]
        for _ in range(2):
            vector = normalize(vector - vector @ basis[:, :step].mT @ basis[:, :step], 2, -1, 1e-30)
        basis[:, step] = vector[:, 0]
        images[:, step] = vector = product(vector[:, 0])
    _, ritz = torch.linalg.eigh(double(images @ basis.mT))
    return basis.mT @ ritz[..., [0, -1]].float().to(like.device)


def _noise(*shape: int) -> Tensor:
    """The same every time."""
    return torch.randn(shape, generator=torch.Generator().manual_seed(0), device="cpu")


def activation_patterns(blocks: Tensor, filters: Tensor) -> Tensor:
    """How strongly each filter's source shows on each channel: C w / wᵀ C w (Haufe et al. 2014).

    C is the `mean_product` of the blocks, which costs more than C w where channels are many.
    """
    tiles = (own.flatten(0, 1) for own in blocks.split(tile_blocks(blocks)))
    spread = sum(((rows @ filters).T @ rows for rows in tiles), torch.zeros_like(filters.T)).T
    return spread / (spread * filters).sum(0).clamp(min=1e-30)
