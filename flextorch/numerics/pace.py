"""Pace regression (Wang and Witten 2002), from the second moments of the data.

With the design factored as X = QR, least squares has the coefficients Qᵀy in orthogonal directions.
Divided by the noise's deviation σ they are the "distances" a, each a true value plus unit Gaussian
noise. An estimator shrinks or drops each one, giving ã, and the weights solve R w = σ ã.
"""

import math
from typing import Literal

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor

from flextorch.numerics.mixtures import absolute_mixture, signed_mixture

Estimator = Literal[
    "eb", "nested", "subset", "pace2", "pace4", "pace6", "ols", "olsc", "aic", "bic", "ric"
]
# Frames beyond the number of coefficients that it takes to estimate σ. It is Weka's limit.
SPARE_FRAMES = 20
# A column is dependent if the earlier ones leave less than this share of its mean square. That is
# wide enough for the rounded dependence that an average reference causes.
RANK_TOLERANCE = 1e-9
# In units of σ, as in Weka: a distance beyond the first is left as it is, and an estimate up to the
# second, or under a mixture of absolute values the third, is set to 0.
UNSHRUNK_DISTANCE, SIGNED_ZERO, ABSOLUTE_ZERO = 10.0, 0.7, 0.5**0.5
# Eliminations between two updates of the whole matrix. It affects only the speed.
BLOCK = 96


def pace(
    gram: Tensor, moment: Tensor, power: Tensor, count: int, estimator: Estimator, threshold: float
) -> Tensor:
    """The weights (targets, columns + 1), with the intercept last as in a `Design`.

    Args:
        gram, moment, power: Means over `count` frames of x xᵀ, of y xᵀ and of y², in float64.
        threshold: On the squared distance, for `olsc`.
    """
    means, target_means = gram[-1, :-1], moment[:, -1:]
    covariance = gram[:-1, :-1] - means[:, None] * means
    cross = moment[:, :-1] - target_means * means
    variance = power - target_means[:, 0] ** 2
    kept = independent_columns(covariance, RANK_TOLERANCE * gram.diagonal()[:-1])
    if len(kept) + 1 + SPARE_FRAMES > count:
        kept = _most_correlated(kept, covariance, cross, variance, count // 2 - 1)

    inverse = torch.cholesky_inverse(torch.linalg.cholesky(covariance[kept][:, kept]))
    directions, lengths = eliminate(inverse, cross[:, kept] @ inverse)
    residual = (variance - lengths.square().sum(1)).maximum(1e-14 * power + 1e-100)
    noise = (residual / max(1, count - len(kept) - 1)).sqrt()[:, None]
    distances = (torch.cat([target_means, lengths], 1) / noise).cpu().numpy()
    limits = {"ols": 0, "olsc": threshold, "aic": 2, "bic": math.log(count)}
    limits["ric"] = 2 * math.log(len(gram))
    if estimator in limits:
        shrunk = np.where(distances**2 >= limits[estimator], distances, 0)
    else:
        shrunk = np.stack([shrink(row, estimator) for row in distances])
    lengths = noise * torch.from_numpy(shrunk).to(noise)

    weights = torch.zeros_like(moment)
    weights[:, kept] = (lengths[:, None, 1:] @ directions)[:, 0]
    weights[:, -1] = lengths[:, 0] - weights[:, :-1] @ means
    return weights


def independent_columns(covariance: Tensor, tolerance: Tensor) -> Tensor:
    """The columns whose variance, given those kept before them, is above their tolerance."""
    left = torch.arange(len(covariance), device=covariance.device)
    kept = [left[:0]]
    while (candidates := covariance.diagonal() > tolerance[left]).any():
        left, covariance = left[candidates], covariance[candidates][:, candidates]
        factor, failed = torch.linalg.cholesky_ex(covariance)
        independent = factor.diagonal().square() > tolerance[left]
        good = int(independent[: int(failed) - 1 if failed else None].cumprod(0).sum())
        kept.append(left[:good])
        if good == len(left):
            break
        factor = torch.linalg.cholesky(covariance[:good, :good])
        known = torch.linalg.solve_triangular(factor, covariance[:good, good + 1 :], upper=False)
        left, covariance = left[good + 1 :], covariance[good + 1 :, good + 1 :] - known.T @ known
    return torch.cat(kept)


def eliminate(inverse: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Order the columns by backward elimination, for each target's least-squares `weights`.

    Removing the column that matters least is a step of a pivoted Cholesky factorisation of the
    `inverse` covariance, and that factor is the inverse of the ordered design's R.

    Returns:
        The weights (targets, directions, columns) that give each orthonormal direction, and the
        targets' lengths along them (targets, directions). The last column removed comes first.
    """
    targets, size = weights.shape
    directions, lengths = weights.new_zeros(targets, size, size), torch.zeros_like(weights)
    each = torch.arange(targets, device=weights.device)
    columns = torch.arange(size, device=weights.device).expand(targets, -1)
    inverse, weights = inverse.expand(targets, -1, -1), weights.clone()
    for left in range(size, 0, -BLOCK):
        steps = min(BLOCK, left)
        block, removed = weights.new_zeros(targets, steps, left), torch.zeros_like(weights).bool()
        diagonal = inverse.diagonal(0, 1, 2).clone()
        for step in range(steps):
            least = (weights.square() / diagonal).masked_fill_(removed, torch.inf).argmin(1)
            done = block[:, :step]
            row = inverse[each, least] - (done[each, :, least][:, None] @ done)[:, 0]
            root = row[each, least].sqrt()
            block[:, step] = row = row.div_(root[:, None]).masked_fill_(removed, 0.0)
            lengths[:, left - 1 - step] = length = weights[each, least] / root
            weights.addcmul_(row, length[:, None], value=-1)
            diagonal.addcmul_(row, row, value=-1)
            removed.scatter_(1, least[:, None], True)
        places = columns[:, None].expand_as(block)
        directions[:, left - steps : left].scatter_(2, places, block.flip(1))

        stay = removed.int().argsort(dim=1, stable=True)[:, : left - steps]
        columns, weights = columns.gather(1, stay), weights.gather(1, stay)
        block = block.gather(2, stay[:, None].expand(-1, steps, -1))
        inverse = inverse[each[:, None], stay].gather(2, stay[:, None].expand(-1, left - steps, -1))
        inverse.baddbmm_(block.mT, block, alpha=-1)
    return directions, lengths


def shrink(distances: np.ndarray, estimator: Estimator) -> np.ndarray:
    """Estimate the true distances from (directions,) observed ones, the most important first.

    Under the mixture that is fitted to them, μ(a) is the posterior mean of a true value, and g = 2
    a μ(a) − a² is the expected gain of keeping a direction over dropping it.

        eb: μ(a).
        pace6: The posterior mean of the absolute value, with the sign of a.
        nested, pace2: a for the leading directions with the greatest total g, and then 0.
        subset, pace4: a where g > 0, and else 0.

    The estimators named pace fit the mixture to |a|.
    """
    signed = estimator in ("eb", "nested", "subset")
    atoms, weights = (signed_mixture if signed else absolute_mixture)(distances)
    if not signed:
        atoms, weights = np.concatenate([atoms, -atoms]), np.tile(weights, 2)
    posterior = softmax(np.log(weights) - (distances[:, None] - atoms) ** 2 / 2, axis=1)
    mean = posterior @ atoms
    gain = 2 * distances * mean - distances**2
    if estimator in ("eb", "pace6"):
        estimate = mean if signed else np.sign(distances) * (posterior @ np.abs(atoms))
        shrunk = np.where(np.abs(distances) > UNSHRUNK_DISTANCE, distances, estimate)
    elif estimator in ("nested", "pace2"):
        shrunk = distances * (np.arange(len(gain)) <= gain.cumsum().argmax())
    else:
        shrunk = distances * (gain > 0)
    return np.where(np.abs(shrunk) > (SIGNED_ZERO if signed else ABSOLUTE_ZERO), shrunk, 0)


def _most_correlated(
    columns: Tensor, covariance: Tensor, cross: Tensor, variance: Tensor, count: int
) -> Tensor:
    """The `count` of the columns with the highest r² with any target, in their own order."""
    shared = cross[:, columns].square() / covariance.diagonal()[columns]
    strength = (shared / variance.clamp(min=1e-100)[:, None]).where(variance[:, None] > 0, 0.0)
    return columns[strength.amax(0).argsort(descending=True)[: max(0, count)].sort().values]
